import numpy as np
import pytest

from liestream.motion.joint_limits import PathLimits
from liestream.motion.trajectory.profiles import plan


@pytest.mark.parametrize("profile", ["s-ramp", "trapezoid", "constant"])
def test_a_move_too_long_for_ruckig_is_planned_all_the_same(profile):
    line = plan(profile, (1.0, 0.0, 0.0), PathLimits(1e-4, 1.0, 100.0), 0.2)
    assert line.duration >= 1e4
    assert line.state(line.duration * 0.999999)[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("profile", ["s-ramp", "trapezoid", "constant", "minimum-jerk"])
def test_any_start_and_limits_give_a_trajectory_from_the_start(profile):
    random = np.random.default_rng(0)
    for _ in range(100):
        start = (random.normal(size=3) * 10 ** random.uniform(-9, 3, 3) * random.integers(2, size=3)).tolist()
        line = plan(profile, tuple(start), PathLimits(*(10 ** random.uniform(-4, 6, 3)).tolist()), 0.2)
        assert line.duration >= 0.2
        assert line.state(0.0)[:2] == pytest.approx(start[:2])
        assert np.isfinite(line.state(line.duration / 2)).all()
