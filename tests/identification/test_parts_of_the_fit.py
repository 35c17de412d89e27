"""The parts of the cell's fit that can be checked alone."""

import numpy as np
import pytest
from scipy.signal import lfilter

import liestream as ls
from liestream.identification.frame_clock import frame_clock
from liestream.identification.model import play
from liestream.identification.motors import fit_motors
from liestream.identification.observations import _corners
from liestream.sim.camera import LENS
from liestream.vision import project
from tests.bench import GOAL


def test_the_scan_for_backlash_equals_the_recurrence():
    angles, backlash = np.random.default_rng(0).normal(0, 0.01, (300, 3)).cumsum(axis=0), np.array([0, 0.02, 0.1])
    geared, expected = angles[0] + 0.2 * backlash, []
    for row in angles:
        expected.append(geared := np.clip(geared, row - backlash / 2, row + backlash / 2))
    assert play(angles, backlash, np.full(3, 0.4)) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("stated", [1 / 30, 1 / 60])
def test_a_frame_clock_is_found_through_jitter_drops_and_a_pause(stated):
    random = np.random.default_rng(1)
    exposures = 5 + np.arange(1200) / 29.4
    exposures = exposures[(random.random(1200) > 0.2) & (np.abs(exposures - 15) > 1)]
    stamps = exposures + random.uniform(-0.008, 0.008, len(exposures))
    clock = frame_clock(stamps, stated)
    assert clock.period == pytest.approx(1 / 29.4, rel=1e-4)
    assert np.abs(stamps - clock.drift - clock.jitter - exposures).max() < 0.0005


def test_a_sag_that_changes_with_the_pose_does_not_pass_for_lag():
    times, left = np.arange(3000) * 0.01, np.exp(-0.01 / 0.05)
    commands = np.column_stack([0.2 * np.sin(rate * times) ** 3 for rate in (np.pi / 2, np.pi / 3)])
    commands += 0.002 * np.sin(times**2)[:, None] * (times < 28)[:, None]
    commands[-100:] = commands[-100]
    true = lfilter([0, 0, 0, 1 - left], [1, -left], commands, axis=0) + 0.02 + 0.03 * commands[:, ::-1]
    motors = fit_motors(commands, np.round(true / 0.0015) * 0.0015, 0.01)
    assert (motors.delay, motors.lag) == pytest.approx((0.025, 0.05), abs=0.002)
    assert motors.sag == pytest.approx(0.02 + 0.03 * commands[-1, ::-1], abs=2e-4)
    assert np.std(motors.angles - true) < 0.6 * 0.0015 / np.sqrt(12)


@pytest.mark.parametrize("count", [0, 3, 30])
def test_a_finder_may_report_any_points(count):
    def pixels_of(points):
        return project(points @ GOAL[:3, :3].T + GOAL[:3, 3], LENS)

    sightings = [
        ls.Sighting(stamp=0, pose=GOAL, covariance=np.eye(6), pixels=pixels_of(own), points=own, intrinsics=LENS)
        for own in np.random.default_rng(2).uniform(-0.04, 0.04, (2, count, 3)) * (1, 1, 0)
    ]
    points, pixels = _corners(sightings)
    assert np.ptp(points[:, :2], axis=0).min() > 0.02
    assert np.abs(pixels - pixels_of(points)).max() < 0.01
