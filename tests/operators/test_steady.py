import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.lie import se3, so3
from tests.bench import collected

ROBOT = ls.Robot.ur5e()


def tilts(measured, deviation, goal=None):
    """The steadied tilts in degrees, for tilts that are measured at 30 Hz."""
    covariance = None if deviation is None else np.diag(np.radians([deviation, deviation, 0.01, 0, 0, 0]) ** 2)
    poses = [
        ls.Pose(stamp=round(i * 1e9 / 30), pose=se3.pose((0, 0, 1), (np.radians(tilt), 0, 0)), covariance=covariance)
        for i, tilt in enumerate(measured)
    ]
    joints = rx.of(ls.JointState(stamp=0, q=ROBOT.home, dq=np.zeros(6)))
    steady = ls.op.steady() if goal is None else ls.op.steady(se3.inverse(ROBOT.pose(ROBOT.home)) @ goal, joints, ROBOT)
    return np.degrees([so3.log(pose.pose[:3, :3])[0] for pose in collected(rx.from_iterable(poses).pipe(steady))])


@pytest.mark.parametrize("deviation", [None, 0.0, 0.1])
def test_a_well_measured_tilt_is_left_as_it_is(deviation):
    measured = 5 * np.sin(np.arange(60) / 5)
    assert tilts(measured, deviation) == pytest.approx(measured, abs=1e-3)


def test_an_uncertain_tilt_is_held_and_only_creeps():
    steadied = tilts([0.0] + [3.0] * 1800, 1.3)
    assert abs(steadied[30]) < 0.4
    assert steadied[-1] == pytest.approx(3.0, abs=0.05)


def test_a_real_turn_is_followed_within_four_deviations():
    measured = np.arange(40.0)
    assert np.abs(tilts(measured, 1.3) - measured).max() <= 4 * 1.3 + 1e-6


def test_a_tool_that_is_as_good_as_at_its_goal_stays_and_any_other_does_not():
    assert tilts([2.0], 1.3, goal=np.eye(4)) == pytest.approx([0.0], abs=1e-9)
    assert tilts([9.0], 1.3, goal=np.eye(4)) == pytest.approx([9.0])


def test_a_goal_needs_the_joints():
    with pytest.raises(ls.InputError, match="joints and the robot"):
        ls.op.steady(np.eye(4))
