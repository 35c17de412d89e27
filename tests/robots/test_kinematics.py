"""Kinematics of real and awkward URDFs against MuJoCo, finite differences and the product of exponentials."""

import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import RigidTransform

from liestream.errors import InputError
from liestream.lie import se3
from liestream.robots import Robot
from liestream.robots.chain import cut_chain
from liestream.robots.kinematics import build_model
from liestream.robots.robot import description_of, link_origins, robot_from
from liestream.robots.urdf import read_tree
from tests.data import ARMS, shared

AWKWARD = Path(__file__).with_name("awkward.urdf")
FILES = {name: (f"robots/{path}", tip) for name, (path, tip) in ARMS.items()}
FILES["lwr4"] = ("kuka-lwr4/kuka_lwr4.urdf", "lwr_7_link")
DOF = {"ur5e": 6, "fr3": 7, "iiwa14": 7, "gen3": 7, "so101": 5, "lwr4": 7, "awkward": 4}


def load(name):
    return (
        Robot.from_urdf(AWKWARD, "tool")
        if name == "awkward"
        else Robot.from_urdf(shared(FILES[name][0]), FILES[name][1])
    )


@pytest.fixture(scope="module", params=DOF)
def robot(request):
    return load(request.param)


def configurations(robot, count=5):
    return np.random.default_rng(0).uniform(robot.lower.clip(-9), robot.upper.clip(max=9), (count, robot.dof))


def in_mujoco(robot):
    """MuJoCo's own reading of the URDF, which needs the meshes gone and a mass on every link."""
    mujoco = pytest.importorskip("mujoco")
    root = ElementTree.fromstring(robot.urdf)
    for link in root.findall("link"):
        link[:] = link.findall("inertial")
    for owner in root.iter():
        for repeated in owner.findall("origin")[1:]:  # ROS reads the first, and MuJoCo refuses a second
            owner.remove(repeated)
    options = {"fusestatic": "false", "boundmass": "1e-9", "boundinertia": "1e-12", "balanceinertia": "true"}
    ElementTree.SubElement(ElementTree.SubElement(root, "mujoco"), "compiler", options)
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(root, encoding="unicode"))
    return mujoco, model, mujoco.MjData(model)


@pytest.mark.parametrize("name", DOF)
def test_it_loads_in_silence(name, capfd):
    assert load(name).dof == DOF[name]
    assert capfd.readouterr() == ("", "")


def test_pose_jacobian_and_origins_match_mujoco(robot):
    mujoco, model, data = in_mujoco(robot)
    joints = [model.joint(name) for name in robot.joint_names]
    for q in configurations(robot):
        data.qpos[[joint.qposadr[0] for joint in joints]] = q
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        tip, full = data.body(robot.tip), np.zeros((6, model.nv))
        mujoco.mj_jacBody(model, data, full[3:], full[:3], tip.id)
        pose, jacobian = robot.pose_and_jacobian(q)
        assert_allclose(pose[:3], np.column_stack([tip.xmat.reshape(3, 3), tip.xpos]), atol=1e-9)
        assert_allclose(jacobian, full[:, [joint.dofadr[0] for joint in joints]], atol=1e-9)
        origins = [np.zeros(3), *(data.xpos[joint.bodyid[0]] for joint in joints), tip.xpos]
        assert_allclose(link_origins(robot, q), origins, atol=1e-9)


def test_locked_joints_keep_their_mass():
    robot = load("awkward")
    mujoco, model, data = in_mujoco(robot)
    q = configurations(robot)[0]
    for name, position in [*zip(robot.joint_names, q, strict=True), ("finger", 0.01), ("other_finger", -0.015)]:
        data.joint(name).qpos = position
    acceleration, rows = np.array([1.0, -2, 3, 4]), [model.joint(name).dofadr[0] for name in robot.joint_names]
    mujoco.mj_forward(model, data)
    data.qacc[:], expected = 0, np.zeros(model.nv)
    data.qacc[rows] = acceleration
    mujoco.mj_rne(model, data, 1, expected)
    ours = build_model(cut_chain(read_tree(robot.urdf), robot.tip, None))
    assert_allclose(pin.rnea(ours, ours.createData(), q, np.zeros(4), acceleration), expected[rows], atol=1e-6)


def test_the_jacobian_is_the_derivative_of_the_pose(robot):
    q = configurations(robot)[0]
    for column, step in zip(robot.jacobian(q).T, 1e-6 * np.eye(robot.dof), strict=True):
        slope = (robot.pose(q + step) - robot.pose(q - step)) / 2e-6
        slope[:3, :3] = slope[:3, :3] @ robot.pose(q)[:3, :3].T
        assert_allclose(column, se3.vee(slope), atol=1e-8)


def test_the_screws_give_the_pose_as_a_product_of_exponentials(robot):
    for q in configurations(robot):
        product = reduce(np.matmul, RigidTransform.from_exp_coords(robot.screws * q[:, None]).as_matrix())
        assert_allclose(product @ robot.pose(np.zeros(robot.dof)), robot.pose(q), atol=1e-11)


@pytest.mark.parametrize("name", FILES)
def test_home_is_clear_of_limits_singularities_and_the_table(name):
    robot = load(name)
    assert (np.minimum(robot.home - robot.lower, robot.upper - robot.home) > 0.25).all()
    assert np.linalg.svd(robot.jacobian(robot.home), compute_uv=False)[-1] > (0.05 if name == "so101" else 0.15)
    heights = link_origins(robot, robot.home)[1:, 2]
    assert (heights[1:] >= heights[0] - 1e-9).all()
    assert_array_equal(load(name).home, robot.home)


def test_json_and_pickle_rebuild_it_bit_for_bit(robot):
    q = configurations(robot)[0]
    through_json = robot_from(json.loads(json.dumps(description_of(robot), allow_nan=False)))
    for copy in through_json, pickle.loads(pickle.dumps(robot)):
        for name, value in vars(robot).items():
            if not name.startswith("_"):
                assert_array_equal(getattr(copy, name), value)
        for ours, theirs in zip(copy.pose_and_jacobian(q), robot.pose_and_jacobian(q), strict=True):
            assert ours.tobytes() == theirs.tobytes()


def test_a_description_keeps_the_users_choices():
    robot = Robot.from_urdf(AWKWARD, "tool", base="plate", max_acceleration=[1, 2, 3, 4], max_jerk=50, max_velocity=0.1)
    copy = pickle.loads(pickle.dumps(robot))
    assert (copy.base, copy.max_acceleration[2], copy.max_jerk[0], copy.max_velocity[3]) == ("plate", 3, 50, 0.1)
    with pytest.raises(InputError, match="lacks urdf"):
        robot_from({})
    with pytest.raises(InputError, match="home puts joint 'lift' at 5"):
        robot_from(description_of(robot) | {"home": [5] * 4})


def test_results_are_fresh_and_attributes_read_only():
    robot = Robot.ur5e()
    results = [*robot.pose_and_jacobian(robot.home), robot.pose(robot.home), link_origins(robot, robot.home)]
    kept = [result.copy() for result in results]
    robot.pose_and_jacobian(np.ones(6))
    for result, before in zip(results, kept, strict=True):
        assert_array_equal(result, before)
    for name in "lower", "upper", "max_velocity", "max_acceleration", "max_jerk", "home", "screws":
        with pytest.raises(ValueError, match="read-only"):
            getattr(robot, name)[0] = 0


def test_q_may_be_any_sequence_of_numbers():
    robot = Robot.ur5e()
    expected = robot.pose(np.arange(6.0))
    for q in range(6), np.arange(6, dtype=np.float32), np.arange(5.0, -1, -1)[::-1], np.repeat(np.arange(6.0), 2)[::2]:
        assert_array_equal(robot.pose(q), expected)
    assert np.isnan(robot.pose([np.nan] * 6)[:3]).all()


@pytest.mark.parametrize("method", [Robot.pose, Robot.jacobian, Robot.pose_and_jacobian, link_origins])
@pytest.mark.parametrize("q", [np.zeros(7), np.zeros((6, 1)), 0.0, None, "home"])
def test_a_wrong_q_is_refused(method, q):
    with pytest.raises(InputError, match="q must be"):
        method(Robot.ur5e(), q)


def test_two_threads_do_not_disturb_each_other():
    robot = Robot.panda()
    inputs = configurations(robot, 2)
    expected = [robot.pose(q).tobytes() for q in inputs]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(2) as pool:
            seen = list(pool.map(lambda q: {robot.pose_and_jacobian(q)[0].tobytes() for _ in range(20_000)}, inputs))
    finally:
        sys.setswitchinterval(interval)
    assert seen == [{pose} for pose in expected]
