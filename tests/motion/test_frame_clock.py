import numpy as np
import pytest

from liestream.motion.cell.frame_clock import FrameClock
from tests.motion.bench import ns


def errors(exposures, stamps):
    """Milliseconds between the corrected stamps and the exposures, before a target that swings across the picture."""
    clock = FrameClock()
    places = 0.03 * np.sin(np.outer(exposures, [3.0, 4.0, 2.0]))
    return np.array([clock.corrected(ns(stamp), place) for stamp, place in zip(stamps, places, strict=True)]) / 1e6 - (
        1e3 * exposures
    )


@pytest.mark.parametrize(("fps", "jitter", "dropped"), [(30, 0.004, 0.05), (15, 0.005, 0.3), (59.94, 0.002, 0.1)])
def test_jitter_is_removed_though_frames_are_missing(fps, jitter, dropped):
    rng = np.random.default_rng(0)
    exposures = 100 + np.flatnonzero(rng.uniform(size=600) > dropped) / fps
    stamps = exposures + jitter * rng.normal(size=len(exposures)).clip(-2, 2)
    assert errors(exposures, stamps)[60:].std() < 1e3 * jitter / 5


def test_exact_stamps_are_left_as_they_are():
    exposures = np.arange(100) * 0.04
    assert np.abs(errors(exposures, exposures)).max() < 1e-6


@pytest.mark.parametrize("unevenness", [0.003, 0.012])
def test_a_camera_that_is_truly_irregular_keeps_its_stamps(unevenness):
    exposures = np.arange(400) / 30 + np.random.default_rng(0).uniform(0, 2 * unevenness, 400)
    assert np.abs(errors(exposures, exposures)[60:]).max() < 1e-6


def test_a_change_of_rate_and_a_pause_are_followed():
    exposures = np.concatenate([np.arange(300) / 30, 10 + np.arange(300) / 21, 40 + np.arange(200) / 30])
    stamps = exposures + np.random.default_rng(0).normal(0, 0.002, len(exposures))
    wrong = errors(exposures, stamps)
    assert np.abs(wrong).max() < 25
    assert max(wrong[450:600].std(), wrong[-100:].std()) < 0.6
