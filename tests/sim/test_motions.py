import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

import liestream as ls
from tests.bench import GOAL
from tests.data import shared


def coordinates(path, seconds):
    poses = np.array([path(t) for t in np.arange(0, seconds, 0.01)])
    return np.hstack([Rotation.from_matrix(poses[:, :3, :3]).as_rotvec(), poses[:, :3, 3]])


@pytest.fixture(scope="module")
def held():
    return coordinates(ls.sim.handheld(np.eye(4)), 60)


def octaves(rows):
    """The root mean square of the turn and of the shift, from 1 to 2, 2 to 4 and 4 to 8 Hz."""
    bands = [signal.butter(4, (low, 2 * low), "band", fs=100, output="sos") for low in (1, 2, 4)]
    parts = [signal.sosfiltfilt(band, rows, axis=0)[100:-100].reshape(-1, 2, 3) for band in bands]
    return np.sqrt(np.mean(np.square(parts), axis=(1, 3)))


def test_a_handheld_pose_has_the_spectrum_of_a_real_hand_at_a_third_of_its_size(held):
    rows = np.loadtxt(shared("hand-motion/freiburg1_xyz.txt"))[1100:2200]
    turns = Rotation.from_quat(rows[:, 4:])
    real = np.hstack([(turns[0].inv() * turns).as_rotvec(), rows[:, 1:4]]) / 3
    assert np.abs(np.log2(octaves(held) / octaves(real))).max() < 1


def test_it_has_its_size_pauses_and_never_jumps(held):
    assert np.sqrt(np.mean(held.reshape(-1, 2, 3) ** 2, axis=(0, 2))) == pytest.approx((0.06, 0.04), rel=0.2)
    speeds = np.linalg.norm(np.diff(held[:, 3:], axis=0), axis=1) * 100
    assert np.quantile(speeds, 0.1) < 0.2 * np.quantile(speeds, 0.9)
    assert np.abs(np.diff(held[:, 3:], 2, axis=0)).max() * 100**2 < 2


def test_it_starts_at_rest_and_depends_only_on_the_time_and_the_seed():
    path = ls.sim.handheld(GOAL, seed=1)
    late = path(1e5)
    assert path(-1) == pytest.approx(GOAL)
    assert path(0.01) == pytest.approx(GOAL, abs=1e-7)
    assert np.array_equal(late, ls.sim.handheld(GOAL, seed=1)(1e5))
    assert not np.allclose(late, ls.sim.handheld(GOAL, seed=2)(1e5), atol=1e-3)
    with pytest.raises(ls.InputError, match="finite"):
        ls.sim.handheld(GOAL, reach=np.nan)
