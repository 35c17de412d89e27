"""DH tables against their textbook matrices, and the built-in arms against their makers' URDFs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from liestream.errors import InputError
from liestream.lie import se3
from liestream.robots import Robot
from liestream.robots.robot import link_origins
from tests.data import ARMS, shared


def row_matrix(a, alpha, d, theta, modified):
    ca, sa, ct, st = np.cos(alpha), np.sin(alpha), np.cos(theta), np.sin(theta)
    along_x = np.array([[1, 0, 0, a], [0, ca, -sa, 0], [0, sa, ca, 0], [0, 0, 0, 1]])
    along_z = np.array([[ct, -st, 0, 0], [st, ct, 0, 0], [0, 0, 1, d], [0, 0, 0, 1]])
    return along_x @ along_z if modified else along_z @ along_x


@pytest.mark.parametrize("modified", [False, True])
@pytest.mark.parametrize("dof", [1, 4, 12])
@pytest.mark.parametrize("right_angles", [False, True])  # right angles put roll, pitch and yaw in gimbal lock
def test_the_pose_is_the_product_of_the_rows(modified, dof, right_angles):
    random = np.random.default_rng(dof)
    table, q = random.uniform(-1, 1, (dof, 4)), random.uniform(-1, 1, dof)
    if right_angles:
        table[:, [1, 3]] = random.choice([-np.pi / 2, np.pi / 2], (dof, 2))
    sliding, tool = range(1, dof, 3), se3.pose((0.1, 0.2, 0.3), (0, np.pi / 2, 0))
    robot = Robot.from_dh(table, modified=modified, prismatic=sliding, lower=-1, upper=1, tool=tool)
    expected = np.eye(4)
    for index, row in enumerate(table):
        row[2 if index in sliding else 3] += q[index]
        expected = expected @ row_matrix(*row, modified)
    assert_allclose(robot.pose(q), expected @ tool, atol=1e-13)


def test_limits_and_name_arrive():
    robot = Robot.from_dh([(1, 0, 0, 0)] * 2, lower=[-np.inf, 0.1], upper=[np.inf, 2], max_velocity=[3, 4], name="a<b")
    assert_array_equal([robot.lower, robot.upper, robot.max_velocity], [[-np.inf, 0.1], [np.inf, 2], [3, 4]])
    assert robot.name == "a<b"


def test_a_planar_arm_with_a_spare_joint_is_bent_at_home():
    robot = Robot.from_dh([(0.3, 0, 0, 0)] * 4)
    assert np.linalg.svd(robot.jacobian(robot.home), compute_uv=False)[2] > 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": [1, 0, 0, 0]}, "a row"),
        ({"table": np.zeros((0, 4))}, "a row"),
        ({"table": [(1, 90, 0, 0)]}, "row 0.*degrees"),
        ({"table": [(np.nan, 0, 0, 0)]}, "finite"),
        ({"table": [(425, 0, 0, 0)]}, "millimetres"),
        ({"prismatic": [2]}, "from 0 to 1"),
        ({"prismatic": [True, False]}, "from 0 to 1"),
        ({"prismatic": [1]}, "row 1 needs finite"),
        ({"lower": 0}, "needs finite"),
        ({"lower": 1, "upper": -1}, "below upper"),
        ({"lower": -170, "upper": 170}, "degrees"),
        ({"max_velocity": 0}, "max_velocity must be positive"),
        ({"tool": np.eye(3)}, "tool must be a 4x4"),
    ],
)
def test_a_faulty_table_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Robot.from_dh(**{"table": [(1, 0, 0, 0)] * 2} | arguments)


def published(name):
    path, tip = ARMS[name]
    return Robot.from_urdf(shared(f"robots/{path}"), tip)


@pytest.mark.parametrize(("built_in", "name"), [(Robot.ur5e, "ur5e"), (Robot.panda, "fr3")])
def test_built_in_arms_move_as_the_published_ones(built_in, name):
    ours, theirs = built_in(), published(name)
    for q in np.random.default_rng(0).uniform(-3, 3, (10, ours.dof)):
        for method in Robot.pose, Robot.jacobian, link_origins:
            assert_allclose(method(ours, q), method(theirs, q), atol=1e-8)


def test_the_ur5e_has_the_names_and_limits_of_ros():
    ours, theirs = Robot.ur5e(), published("ur5e")
    for name in "base", "tip", "joint_names", "lower", "upper", "max_velocity":
        assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("built_in", [Robot.ur5e, Robot.panda])
def test_built_in_arms_point_down_at_home_and_take_other_limits(built_in):
    robot = built_in(max_velocity=0.1, max_acceleration=2, max_jerk=3)
    assert_allclose(robot.pose(robot.home)[:3, 2], (0, 0, -1), atol=1e-12)
    assert (robot.max_velocity[0], robot.max_acceleration[1], robot.max_jerk[2]) == (0.1, 2, 3)
