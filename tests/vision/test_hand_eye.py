"""Hand-eye calibration against scenes that SciPy builds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liestream.errors import InputError
from liestream.jobs.calibration.hand_eye import as_lines
from liestream.vision.calibration.hand_eye import hand_eye
from tests.bench import apart

inv = np.linalg.inv


def poses(places, turns):
    result = np.tile(np.eye(4), (len(places), 1, 1))
    result[:, :3, 3], result[:, :3, :3] = places, Rotation.from_rotvec(turns).as_matrix()
    return result


class Scene:
    """The tip sways without repeating itself. A target is seen with 0.5 mm and 0.1 degrees of noise on each axis."""

    def __init__(self, seed, fixed=False, swing=(0.3, 0.3, 0.4)):
        self.random = random = np.random.default_rng(seed)
        self.fixed, self.swing = fixed, np.array(swing)
        self.rates, self.phases = random.uniform(0.4, 1.8, 6), random.uniform(0, 6, 6)
        self.start, tool = poses([(0.5, 0.1, 0.4), random.uniform(-0.1, 0.1, 3)], random.normal(size=(2, 3)))
        ahead = poses([(0, 0, 0.5)], [(2.8, 0, 0)])[0]
        self.mount = self.start @ tool @ inv(ahead) if fixed else tool
        self.anchor = tool if fixed else self.start @ tool @ ahead

    def tips(self, times):
        waves = np.sin(np.outer(times, self.rates) + self.phases)
        return self.start @ poses(0.1 * waves[:, :3], self.swing * waves[:, 3:])

    def targets(self, times, outliers=()):
        tips, count = self.tips(times), len(times)
        noise = self.random.normal(size=(2, count, 3)) * [[[0.0005]], [[0.0017]]]
        noise[:, list(outliers)] *= 100
        return inv(self.mount) @ (tips if self.fixed else inv(tips)) @ self.anchor @ poses(*noise)


STOPS = np.arange(20) * 2.7


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_finds_the_mount_and_names_the_outliers(seed, fixed):
    scene, bad = Scene(seed, fixed), (0, 3, 7, 8, 19)
    found = hand_eye(scene.tips(STOPS), scene.targets(STOPS, bad), fixed=fixed)
    assert np.less(apart(found.mount, scene.mount), (2.5, 0.25)).all()
    assert apart(found.mount, scene.mount)[0] < 3000 * found.uncertainty[0]
    assert (found.outliers, found.latency) == (bad, None)
    assert 0.0005 < found.residual[0] < 0.0011


@pytest.mark.parametrize(("delay", "fixed"), [(0.043, False), (-0.31, True), (2.5, False), (-1.7e9, True)])
def test_finds_the_delay_through_gaps_and_outliers(delay, fixed):
    scene, moved, seen = Scene(4, fixed), np.arange(0, 20, 0.02), np.arange(1, 22, 1 / 15)
    moved = moved[(moved < 8) | (moved > 10)]
    targets = scene.targets(seen, range(0, len(seen), 9))
    found = hand_eye(
        scene.tips(moved), targets, fixed=fixed, tip_times=moved + 1.7e9, target_times=seen + 1.7e9 + delay
    )
    assert found.latency == pytest.approx(delay, abs=0.001)
    assert np.less(apart(found.mount, scene.mount), (1, 0.1)).all()


def test_the_text_names_the_latency_and_keeps_two_digits_of_a_small_error():
    scene = Scene(7)
    found = hand_eye(scene.tips(STOPS), scene.targets(STOPS))
    lines = as_lines(replace(found, latency=0.06, uncertainty=(3e-6, np.radians(1.26))))
    assert {"standard error: 0.0030 mm, 1.3 degrees", "latency: the camera's stamps are 60.0 ms late"} <= set(lines)


def test_stops_with_times_are_paired_by_the_nearest_and_have_no_delay():
    scene = Scene(5)
    found = hand_eye(scene.tips(STOPS), scene.targets(STOPS[3:]), tip_times=STOPS, target_times=STOPS[3:] + 0.2)
    assert found.latency is None
    assert apart(found.mount, scene.mount)[0] < 2


@pytest.mark.parametrize(
    ("swing", "count", "words"),
    [
        ((0.3, 0.3, 0.3), 2, "too few"),
        ((0, 0, 0), 20, "no rotation"),
        ((0, 0.001, 0.8), 20, r"one axis only, \(0, 0, 1"),
    ],
)
def test_refuses_degenerate_motions(swing, count, words):
    scene = Scene(6, swing=swing)
    with pytest.raises(InputError, match=words + ".*turn the tip"):
        hand_eye(scene.tips(STOPS[:count]), scene.targets(STOPS[:count]))


def stretched(given, factor):
    result = given.copy()
    result[:, :3, 3] *= factor
    return result


def w_first(given):
    return poses(given[:, :3, 3], Rotation(np.roll(Rotation.from_matrix(given[:, :3, :3]).as_quat(), 1, 1)).as_rotvec())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda a, b: (inv(a), b), "--camera fixed.*inverted"),
        (lambda a, b: (a, inv(b)), "--camera fixed.*inverted"),
        (lambda a, b: (stretched(a, 1000), b), "tip's positions fit as millimetres"),
        (lambda a, b: (a, stretched(b, 1000)), "target's positions fit as millimetres"),
        (lambda a, b: (stretched(a, 1000), stretched(b, 1000)), "looks like millimetres"),
        (lambda a, b: (a, stretched(b, 1.25)), "0.8.* marker's size"),
        (lambda a, b: (w_first(a), b), "tip's quaternions have w first"),
        (lambda a, b: (a, np.roll(b, 1, axis=0)), "no mount fits"),
        (lambda a, b: (a, b[1:]), "20 poses of the tip and 19"),
    ],
)
def test_names_a_wrong_convention(spoil, words):
    scene = Scene(7)
    with pytest.raises(InputError, match=words):
        hand_eye(*spoil(scene.tips(STOPS), scene.targets(STOPS)))
