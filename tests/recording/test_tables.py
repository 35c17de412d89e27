import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liestream import Robot
from liestream.errors import InputError
from liestream.recording.tables.columns import parse_columns
from liestream.recording.tables.reader import read_joints, read_poses
from tests.data import shared

CLEAN = "t,q0,q1,dq0,dq1,tau0,tau1\n0.5,0.1,-0.2,1,2,3.5,4\n0.75,0.3,-0.4,5,6,7.5,8\n"
HEAD, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TWO_JOINTS = Robot.from_dh([[0.3, 0, 0, 0]] * 2, lower=-3, upper=3)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return save


def assert_clean(table):
    assert table.t.tolist() == [0.5, 0.75]
    assert table.q.tolist() == [[0.1, -0.2], [0.3, -0.4]]
    assert table.dq.tolist() == [[1, 2], [5, 6]]
    assert table.tau.tolist() == [[3.5, 4], [7.5, 8]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp437"])
def test_encodings(saved, encoding):
    assert_clean(read_joints(saved("Messung für Arm 2\n" + GERMAN, encoding)))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        GERMAN.replace(";", " "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n,,,\n\n# a note, 1, 2\n"),
        CLEAN.replace("-", "\u2212"),
        "sep=;\n" + GERMAN,
        "Run,7,,,,,\n" + CLEAN,
        "# made by a logger\n# " + CLEAN.replace(",", " "),
        f"```\n{CLEAN}```\n",
        f"{HEAD}\ns,rad,-,rad/s,rad/s,Nm,Nm\n{BODY}",
        "\n".join(",".join(reversed(line.split(","))) for line in CLEAN.split()),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.split()),
        "time,joint1_pos,joint2_pos,joint1_vel,joint2_vel,joint1_effort,joint2_effort\n" + BODY,
        "timestamp,actual_q_0,actual_q_1,actual_qd_0,actual_qd_1,tau_J0,tau_J1\n" + BODY,
        "Time (s),q_1,q_2,JointVelocity1,JointVelocity2,torque[1],torque[2]\n" + BODY,
    ],
)
def test_spellings(saved, text):
    assert_clean(read_joints(saved(text)))


def test_without_a_header(saved):
    assert_clean(read_joints(saved(BODY), robot=TWO_JOINTS))
    assert_clean(read_joints(saved(BODY), columns=parse_columns("t=0, q=1-2, dq0=3, dq1=4, tau=5-6")))
    with pytest.raises(InputError, match="no header"):
        read_joints(saved(BODY))


def test_mapping_by_name(saved):
    path = saved("Zeit,A1,A2,dq0,dq1,M1,M2\n" + BODY)
    assert_clean(read_joints(path, columns=parse_columns("t=Zeit,q0=A1,q1=a2,tau=M")))
    for mapping, message in [("t=Zeit,q=B", "no column for B1"), ("t=0,q0=1,q1=1", "twice"), ("t", "map each")]:
        with pytest.raises(InputError, match=message):
            read_joints(path, columns=parse_columns(mapping))


@pytest.mark.parametrize("robot", [Robot.ur5e(), Robot.panda()])
def test_urdf_names_in_any_order(saved, robot):
    joints = list(enumerate(robot.joint_names))[::-1]
    header = ",".join(f"{name},{name}.velocity" for _, name in joints)
    table = read_joints(saved(f"t,{header}\n0," + ",".join(f"0.{k},{k}" for k, _ in joints)), robot=robot)
    assert table.q[0].tolist() == [k / 10 for k in range(robot.dof)]
    assert table.dq[0].tolist() == list(range(robot.dof))


def test_units(saved):
    stated = read_joints(saved("t [ms],q1 (°),dq1\n500,90,180\n", "cp1252"))
    given = read_joints(saved("t,q1,dq1\n500,90,180\n"), time_unit="ms", angle_unit="deg")
    for table in (stated, given):
        assert (table.t[0], table.q[0, 0], table.dq[0, 0]) == pytest.approx((0.5, math.pi / 2, math.pi))
    with pytest.raises(InputError, match=r"line 3.*degrees"):
        read_joints(saved("t,q0,q1\n0,1,2\n1,90,2\n"), robot=TWO_JOINTS)
    slide = Robot.from_dh([[0, 0, 0, 0]], prismatic=[0], lower=0, upper=1)
    assert read_joints(saved("t,q0\n0,0.5\n"), robot=slide, angle_unit="deg").q[0, 0] == 0.5


@pytest.mark.parametrize(
    "times",
    [
        ("1700000000.123456789", "1700000000.124456790"),
        ("1700000000123456789", "1700000000124456790"),
        ("2023-11-14T23:13:20.123456789+01:00", "2023-11-14 22:13:20.124456790"),
    ],
)
def test_epoch_stamps_keep_every_digit(saved, times):
    table = read_joints(saved("t,q0\n{},0\n{},0.001\n".format(*times)))
    assert table.t[0] == pytest.approx(1700000000.123457, abs=1e-6)
    assert [(state.stamp, round(state.dq[0], 3)) for state in table.messages()] == [(0, 0), (1_000_001, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "\n0.6,1,2,3,4,5,6\n", "line 5: time runs backwards"),
        (CLEAN + "0.8,1,2", "line 4: the row has 3 cells"),
        (CLEAN + "0,8,1,2,3,4,5,6", "line 4: the row has 8 cells"),
        (CLEAN.replace("0.3", "NaN"), "line 3: column 'q0' holds 'NaN'"),
        (CLEAN.replace("0.5", "#N/A"), "line 2: column 't' holds '#N/A'"),
        (CLEAN.replace("7.5", ""), "line 3: column 'tau0' is empty"),
        (CLEAN.replace(",q0", ",other"), "line 1: no column for q0"),
        (CLEAN.replace("t,", "Zeit,"), "line 1: no column for the time"),
        (GERMAN.replace("7,5", "7.500"), "line 3.*group thousands"),
        ("t,pos0,angle0\n0,1,2\n", "both 'pos0'.*'angle0'"),
        ("t,q0,q0\n0,1,2\n", "both"),
        ("t,q0 [ticks]\n0,1\n", "unknown unit"),
        ("t,q0\n1700000000123,1\n", "line 2.*time unit"),
        ('t,q0,note\n0,1,"a\n1,2,b\n', "quotation mark"),
        (CLEAN.replace("0.3", "0_3"), "line 3: column 'q0' holds '0_3'"),
        ("t,q0 [rev]\n0,1e308\n", "line 2: column 'q0 .rev.' holds '1e308'"),
        ("t [min],q0\n1e308,1\n", "line 2: column 't .min.' holds '1e308'"),
        ("t,q0\n0,\n1,2\n2,3\n", "line 2: column 'q0' is empty"),
        (HEAD, "no row of numbers"),
        ("1," * 60_000, "line 1: over"),
    ],
    ids=lambda text: text[-20:],
)
def test_flaws_are_named(saved, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read_joints(saved(text))


def test_a_zero_with_a_vast_exponent_is_zero(saved):
    assert read_joints(saved("t,q0\n0e99999999999999999999,1\n1,2\n")).stamps.tolist() == [0, 10**9]


def test_poses(saved):
    turn = Rotation.from_rotvec([0.3, -0.5, 1.0])
    x, y, z, w = turn.as_quat()
    for text in (
        f"qw,qx,qy,qz,X [mm],Y [mm],Z [mm],time\n{w},{x},{y},{z},100,200,300,7",
        f"# timestamp tx ty tz qx qy qz qw\n7 .1 .2 .3 {x} {y} {z} {w}",
        f"7,.1,.2,.3,{x},{y},{z},{w}",
    ):
        table = read_poses(saved(text))
        assert table.t.tolist() == [7]
        np.testing.assert_allclose(next(table.messages()).pose[:3], np.c_[turn.as_matrix(), [0.1, 0.2, 0.3]])
    assert read_poses(saved("1,2,3,0,0,0,1")).t is None
    with pytest.raises(InputError, match="line 2: the quaternion is zero"):
        read_poses(saved("1,2,3,0,0,0,1\n1,2,3,0,0,0,0"))


def test_a_franka_log():
    path = shared("panda-contact/a4.csv")
    truth, table = np.genfromtxt(path, delimiter=",", names=True), read_joints(path, robot=Robot.panda())
    for ours, stem in ((table.q, "q"), (table.dq, "dq"), (table.tau, "tau_J")):
        assert np.array_equal(ours.T, [truth[f"{stem}{joint}"] for joint in range(7)])
    assert np.array_equal(table.column("label"), truth["label"])
    assert table.lines[[0, -1]].tolist() == [2, len(truth) + 1]
