import numpy as np
import pytest
from scipy.optimize import minimize

from liestream.robots.robot import Robot
from tests.data import ARMS
from tests.motion.bench import UR_START, arm, drive, moved, target

UR5E = Robot.ur5e()


@pytest.mark.parametrize("name", ARMS)
def test_an_arm_rests_at_the_edge_of_reach_and_comes_back(name):
    robot = arm(name)
    home = robot.pose(robot.home)
    far, back = target(moved(home, 0.7 * home[:3, 3] / np.linalg.norm(home[:3, 3]))), target(home)
    run = drive(robot, robot.home, lambda t: far if t < 6 else back, 10.0, 0.01)
    assert run.limited[599] == "near a singularity or the edge of reach"
    assert np.abs(run.rates(2)[550:600]).max() < 0.2
    assert run.ends_at(home)
    assert run.limited[-1] is None


@pytest.mark.parametrize("name", ["ur5e", "fr3"])
def test_the_tool_keeps_its_orientation_at_the_edge_of_reach(name):
    robot = arm(name)
    home = robot.pose(robot.home)
    run = drive(robot, robot.home, target(moved(home, (0.5, 1.0, 0)), pivot=np.array([0, 0, 0.3])), 4.0, 0.01)
    assert run.limited[-1] == "near a singularity or the edge of reach"
    assert run.angles(home).max() < 0.05
    assert run.angles(home)[-1] < 0.005


def test_a_wrist_at_its_limit_does_not_flip_a_stretched_elbow():
    robot, pivot = arm("iiwa14"), np.array([0, 0, 0.3])
    home = robot.pose(robot.home)
    far, back = target(moved(home, (0, 0, 1.2)), pivot=pivot), target(home, pivot=pivot)
    run = drive(robot, robot.home, lambda t: far if t < 5 else back, 10.0, 0.01)
    assert run.q[:, 5].min() == pytest.approx(robot.lower[5], abs=0.005)
    assert run.q[:, 3].min() > 0.0
    assert run.ends_at(home)


@pytest.mark.parametrize("acceleration", [2.0, 10.0, 40.0])
@pytest.mark.parametrize("velocity", [(1.5, 0.5, 0.5), (0.3, 0, 0), (0, 0.2, 3)])
def test_the_elbow_stretches_but_does_not_flip(acceleration, velocity):
    robot = Robot.ur5e(max_acceleration=acceleration)
    flying = target(robot.pose(UR_START), velocity=np.array([0, 0, 0, *velocity]))
    elbow = drive(robot, UR_START, flying, 3.0, 0.008).q[:, 2]
    assert 0.02 < elbow.min() < 0.25


@pytest.mark.parametrize("name", ["ur5e", "iiwa14"])
def test_an_arm_leaves_an_exact_singularity(name):
    robot = arm(name)
    goal = robot.pose(0.3 * robot.home)
    assert drive(robot, np.zeros(robot.dof), target(goal), 4.0, 0.01).ends_at(goal)


def test_the_wrist_passes_through_its_singularity():
    start, end = np.array([0.2, -1.2, 1.5, -1, 0.4, 0]), np.array([0.2, -1.2, 1.5, -0.98, -0.4, 0])
    assert drive(UR5E, start, target(UR5E.pose(end)), 1.5).q[-1] == pytest.approx(end, abs=1e-3)


def test_other_joints_take_over_from_one_at_its_limit():
    robot = arm("iiwa14")
    start = np.array([0, 0.6, 0, -1.2, 0, 0.4, 2.9])
    goal = moved(robot.pose(start), rotvec=0.5 * robot.jacobian(start)[:3, 6])
    run = drive(robot, start, target(goal), 2.5, 0.008)
    assert "at the limit of iiwa_joint_7" in run.limited
    assert run.ends_at(goal)


def test_six_joints_with_one_at_its_limit_keep_the_position():
    start = np.array([0.2, -1.7, 1.7, -1.57, -1.57, 6.0])
    goal = moved(UR5E.pose(start), (0.05, 0, 0), 0.8 * UR5E.jacobian(start)[:3, 5])
    run = drive(UR5E, start, target(goal), 2.0)
    assert run.limited[-1] == "at the limit of wrist_3_joint"
    assert run.points()[-1] == pytest.approx(goal[:3, 3], abs=5e-4)
    assert run.last(0.3, 2).max() < 0.1


def test_null_space_motion_leaves_a_limit_without_moving_the_tool_and_comes_to_rest():
    robot = arm("iiwa14")
    start = np.array([2.9, 0.6, 0.2, -1.4, 0, 0.8, 0])
    run = drive(robot, start, target(robot.pose(start)), 8.0, 0.01)
    assert run.q[-1, 0] < 2.5
    assert np.ptp(run.points(), axis=0).max() < 5e-4
    assert run.last(0.5, 1).max() < 1e-3


def test_five_joints_put_position_first_and_then_turn_as_near_as_they_can():
    robot = arm("so101")
    goal = moved(robot.pose(robot.home), (-0.05, 0.05, 0.02), (0.3, 0.2, -0.4))
    run = drive(robot, robot.home, target(goal), 3.0, 0.008)
    best = minimize(
        lambda q: -np.trace(robot.pose(q)[:3, :3] @ goal[:3, :3].T),
        robot.home,
        constraints={"type": "eq", "fun": lambda q: robot.pose(q)[:3, 3] - goal[:3, 3]},
        tol=1e-10,
    )
    assert run.points()[-1] == pytest.approx(goal[:3, 3], abs=1e-4)
    assert run.angles(goal)[-1] > 0.1
    assert run.q[-1] == pytest.approx(best.x, abs=0.01)


def test_a_scara_with_endless_and_sliding_joints_reaches_a_pose():
    table = [[0.3, 0, 0.4, 0], [0.25, np.pi, 0, 0], [0, 0, 0, 0], [0, 0, 0.05, 0]]
    robot = Robot.from_dh(table, prismatic=[2], lower=[-np.inf, -2.5, 0, -np.inf], upper=[np.inf, 2.5, 0.2, np.inf])
    start, end = np.array([9.2, 1.2, 0.02, -6.0]), np.array([9.7, 1.6, 0.15, -6.5])
    assert drive(robot, start, target(robot.pose(end)), 3.0, 0.008).q[-1] == pytest.approx(end, abs=1e-3)


def test_an_arm_on_a_rail_reaches_beyond_its_own_length():
    table = [[0, 1.57, 0, 0], [0, 1.57, 0.16, 0], [-0.42, 0, 0, 0], [-0.39, 0, 0, 0]]
    robot = Robot.from_dh(
        [*table, [0, 1.57, 0.13, 0], [0, -1.57, 0.1, 0], [0, 0, 0.1, 0]],
        prismatic=[0],
        lower=-3,
        upper=3,
        max_velocity=2,
    )
    start = np.array([0, *UR_START])
    goal = moved(robot.pose(start), (0, 0, 1.5))
    assert drive(robot, start, target(goal), 5.0, 0.01).ends_at(goal)
