"""Which chain a URDF gives, and what is said about a file that cannot be used."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from liestream.errors import InputError
from liestream.lie import se3
from liestream.robots import Robot

AWKWARD = Path(__file__).with_name("awkward.urdf")
Q = np.array([0.2, 7.0, -1.0, 0.8])


@pytest.fixture
def edited(tmp_path):
    def write(old, new, encoding="utf-8"):
        path = tmp_path / "arm.urdf"
        assert old in AWKWARD.read_text()
        path.write_text(AWKWARD.read_text().replace(old, new), encoding=encoding)
        return path

    return write


def test_joints_run_from_base_to_tip_with_their_limits():
    robot = Robot.from_urdf(str(AWKWARD), tip="tool", max_jerk=[1, 2, 3, 4])
    assert (robot.name, robot.base, robot.tip) == ("awkward", "floor", "tool")
    assert robot.joint_names == ("lift", "spin", "elbow", "wrist")
    assert_array_equal([robot.lower, robot.upper], [[0, -np.inf, -2, 0.5], [0.5, np.inf, 2.5, 2]])
    assert_array_equal(robot.max_velocity, [0.25, 2, 3, 4])
    assert_array_equal([robot.max_acceleration, robot.max_jerk], [[10] * 4, [1, 2, 3, 4]])


def test_two_parts_of_a_chain_make_the_whole():
    whole = Robot.from_urdf(AWKWARD, "tool")
    first, rest = Robot.from_urdf(AWKWARD, "carriage"), Robot.from_urdf(AWKWARD, "tool", base="carriage")
    assert_allclose(first.pose(Q[:1]) @ rest.pose(Q[1:]), whole.pose(Q), atol=1e-14)
    assert_allclose(first.jacobian(Q[:1]), whole.jacobian(Q)[:, :1], atol=1e-14, strict=True)


def test_the_base_may_be_a_frame_fixed_beside_the_chain():
    in_floor, in_plate = (Robot.from_urdf(AWKWARD, "tool", base=base).pose(Q) for base in ("floor", "plate"))
    assert_allclose(se3.pose((1, 2, 3), (0, 0, 1)) @ in_plate, in_floor, atol=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
def test_any_usual_encoding_is_read(edited, encoding):
    assert Robot.from_urdf(edited("awkward", "Müller", encoding), "tool").name == "Müller"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<?xml", "\n  <?xml"),
        ("</robot>", "<gazebo><sensor:camera/></gazebo></robot>"),
        ("</robot>", '<transmission><joint name="lift"/></transmission></robot>'),
        ("<robot ", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" '),
        ("package://absent", "$(find absent)"),
        ('"finger" type="prismatic"', '"finger" type="floating"'),
        ('<limit velocity="2"', '<limit lower="0" upper="0" velocity="2"'),
    ],
)
def test_harmless_oddities_change_nothing(edited, old, new):
    assert_array_equal(Robot.from_urdf(edited(old, new), "tool").pose(Q), Robot.from_urdf(AWKWARD, "tool").pose(Q))


@pytest.mark.parametrize("limit", ["", '<limit effort="1"/>', '<limit velocity="0"/>', '<limit velocity="inf"/>'])
def test_a_velocity_limit_that_the_file_lacks_must_be_given(edited, limit):
    path = edited('<limit velocity="2" effort="1"/>', limit)
    with pytest.raises(InputError, match=r"'spin'.*max_velocity="):
        Robot.from_urdf(path, "tool")
    assert_array_equal(Robot.from_urdf(path, "tool", max_velocity=0.5).max_velocity, [0.5] * 4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<link name="plate"/>', "<link name=plate/>", "line 5, column 14"),
        ("robot", "mujoco", "<mujoco>, not <robot>"),
        ("</robot>", '<xacro:include filename="a"/></robot>', "xacro FILE"),
        ('name="plate"/>', 'name="plate"><collision><xacro:insert_block/></collision></link>', "xacro FILE"),
        ("</robot>", "", "cut short"),
        pytest.param("</robot>", "<a>" * 5000 + "</a>" * 5000 + "</robot>", "100 elements nest", id="nesting"),
        ('xyz="0.3 0 0"', 'xyz="${length} 0 0"', "'elbow'.*xacro FILE"),
        ('xyz="0.3 0 0"', 'xyz="0.3, 0, 0"', "'elbow'.*3 finite numbers"),
        ('xyz="0.3 0 0"', 'xyz="nan 0 0"', "'elbow'.*3 finite numbers"),
        ('xyz="0.3 0 0"', 'xyz="300 0 0"', "millimetres"),
        ('xyz="1 -2 2"', 'xyz="0 0 0"', "'elbow' has an axis of length zero"),
        ('lower="-2" upper="2.5"', "", "'elbow'.*no room"),
        ('lower="-2"', 'lower="3"', "'elbow'.*no room"),
        ('"continuous"', '"floating"', "'spin'.*floating.*base='upper'"),
        ('"continuous"', '"planar"', "'spin'.*planar"),
        ('"continuous"', '"ball"', "'spin' has the type 'ball'"),
        ('<parent link="upper"/>', "", "'elbow' names no parent"),
        ('<parent link="upper"/>', '<parent link="uper"/>', "'elbow'.*'uper'"),
        ('<child link="plate"/>', '<child link="hand"/>', "child of both"),
        ('<parent link="floor"/><child link="carriage"/>', '<parent link="hand"/><child link="carriage"/>', "loop"),
        ('name="wrist"', 'name="elbow"', "two joints are named 'elbow'"),
        ('<link name="plate"/>', "<link/>", "number 2 has no name"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(edited, old, new, message):
    with pytest.raises(InputError, match=f"arm.urdf: .*{message}"):
        Robot.from_urdf(edited(old, new), "tool")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tip": "Tool0"}, "Did you mean 'tool'.*floor, plate, carriage"),
        ({"tip": None}, "links are: floor"),
        ({"base": "flor"}, "base 'flor'.*Did you mean 'floor'"),
        ({"tip": "plate"}, "no joint moves"),
        ({"tip": "floor", "base": "tool"}, "swapped"),
        ({"tip": "right"}, "mimics 'finger'.*'tool'"),
        ({"max_acceleration": [1, 2]}, "max_acceleration must be one number, or 4"),
        ({"max_jerk": np.inf}, "max_jerk must be positive and finite"),
        ({"max_jerk": None}, "max_jerk must be positive and finite"),
        ({"max_velocity": [1, 1, -1, 1]}, "-1 for joint 'elbow'"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Robot.from_urdf(AWKWARD, **{"tip": "tool"} | arguments)


def test_a_base_in_another_tree_is_refused(edited):
    with pytest.raises(InputError, match="no joints connect"):
        Robot.from_urdf(edited("</robot>", '<link name="island"/></robot>'), "tool", base="island")


def test_what_is_no_urdf_file_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(30_000_000)
    for path, message in [
        (tmp_path / "absent.urdf", "cannot read.*absent.urdf"),
        (tmp_path, "cannot read"),
        (tmp_path / "empty", "line 1"),
        (tmp_path / "binary", "line 1"),
        (tmp_path / "huge", "too large"),
        (AWKWARD.read_text(), "not by its text"),
        (None, "by its path"),
    ]:
        with pytest.raises(InputError, match=message):
            Robot.from_urdf(path, "tool")
