"""The built-in arms, from their makers' published Denavit-Hartenberg parameters, joint limits and masses."""

from collections.abc import Sequence
from math import pi
from xml.etree.ElementTree import SubElement, fromstring

from liestream.lie import se3
from liestream.messages import Capsule
from liestream.robots.dh import dh_to_urdf
from liestream.robots.urdf_elements import add_collision, to_xml

UR5E_TIP = "tool0"
UR5E_HOME = (0.0, -1.7, 1.7, -pi / 2, -pi / 2, 0.0)
# Each link's mass (kg), centre of mass (m) and moments of inertia about it (kg m²), in its DH frame. The first two are
# from Universal Robots' article on DH parameters, and the moments from their ROS 2 description.
_UR5E_BODIES = (
    (3.761, (0.0, -0.02561, 0.00193), (0.00700, 0.00648, 0.00657)),
    (8.058, (0.2125, 0.0, 0.11336), (0.01506, 0.33388, 0.33247)),
    (2.846, (0.15, 0.0, 0.0265), (0.00400, 0.07879, 0.07849)),
    (1.37, (0.0, -0.0018, 0.01634), (0.00165, 0.00136, 0.00126)),
    (1.3, (0.0, 0.0018, 0.01634), (0.00136, 0.00128, 0.00097)),
    (0.365, (0.0, 0.0, -0.001159), (0.00019, 0.00019, 0.00026)),
)

PANDA_TIP = "panda_link8"
PANDA_HOME = (0.0, -pi / 4, 0.0, -3 * pi / 4, 0.0, pi / 2, pi / 4)
# The library's usual 10 rad/s², but for the second joint, which Franka rates lower.
PANDA_ACCELERATION = (10.0, 7.5, 10.0, 10.0, 10.0, 10.0, 10.0)

# A link's number, both ends in its frame, and the radius, in metres. Together they enclose the arm's surface,
# though near a joint it may be the neighbour's capsule that does.
_Capsules = Sequence[tuple[int, tuple[float, float, float], tuple[float, float, float], float]]
_UR5E_CAPSULES: _Capsules = (
    (0, (0, 0, 0), (0, 0, 0.03), 0.078),
    (1, (0, 0, -0.06), (0, 0, 0.03), 0.07),
    (2, (0, 0, 0.06), (0, 0, 0.169), 0.07),
    (2, (0, 0, 0.138), (-0.425, 0, 0.138), 0.06),
    (2, (-0.425, 0, 0), (-0.425, 0, 0.169), 0.07),
    (3, (0, 0, 0.007), (-0.3922, 0, 0.007), 0.052),
    (3, (-0.3922, 0, -0.015), (-0.3922, 0, 0.085), 0.05),
    (4, (0, 0.03, 0), (0, -0.045, 0), 0.05),
    (5, (0, -0.03, 0), (0, 0.045, 0), 0.05),
    (6, (0, 0, -0.04), (0, 0, -0.028), 0.044),
)
_PANDA_CAPSULES: _Capsules = (
    (0, (-0.07, 0, 0.04), (-0.01, 0, 0.04), 0.11),
    (1, (0, 0, -0.17), (0, -0.02, -0.05), 0.072),
    (2, (0, 0, -0.075), (0, 0, 0.075), 0.072),
    (2, (0, -0.05, 0.02), (0, -0.17, 0), 0.072),
    (3, (-0.006, -0.006, -0.093), (0.088, 0.045, 0.006), 0.071),
    (4, (0, 0, 0.043), (-0.084, 0.085, 0.005), 0.072),
    (5, (0, 0, -0.25), (0, 0.01, -0.2), 0.068),
    (5, (0, 0.06, -0.17), (0, 0.085, 0), 0.055),
    (6, (0.006, 0.008, -0.002), (0.091, 0.02, 0), 0.069),
    (7, (0, 0, 0.07), (0.03, 0.03, 0.08), 0.058),
)


def _with_capsules(urdf: str, capsules: _Capsules) -> str:
    robot = fromstring(urdf)
    links = robot.findall("link")
    for number, start, end, radius in capsules:
        add_collision(links[number], *Capsule.between(start, end, radius))
    return to_xml(robot)


def ur5e_urdf() -> str:
    """Universal Robots UR5e, from `base_link` to `tool0` as ROS places them."""
    table = [
        (0.0, pi / 2, 0.1625, pi),  # ROS's base_link is half a turn from the controller's base
        (-0.425, 0.0, 0.0, 0.0),
        (-0.3922, 0.0, 0.0, 0.0),
        (0.0, pi / 2, 0.1333, 0.0),
        (0.0, -pi / 2, 0.0997, 0.0),
        (0.0, 0.0, 0.0996, 0.0),
    ]
    travel = [2 * pi, 2 * pi, pi, 2 * pi, 2 * pi, 2 * pi]  # past half a turn the elbow would fold the arm into itself
    joints = ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
    urdf = dh_to_urdf(
        table,
        modified=False,
        name="ur5e",
        lower=[-angle for angle in travel],
        upper=travel,
        max_velocity=pi,
        base="base_link",
        tip=UR5E_TIP,
        joint_names=[f"{joint}_joint" for joint in joints],
    )
    return _with_capsules(_with_ur5e_masses(urdf, table), _UR5E_CAPSULES)


def _with_ur5e_masses(urdf: str, table: Sequence[tuple[float, float, float, float]]) -> str:
    robot = fromstring(urdf)
    for link, row, (mass, centre, moments) in zip(robot.findall("link")[1:-1], table, _UR5E_BODIES, strict=True):
        a, alpha = row[:2]  # a link's own frame is its DH frame before the step along x
        position = se3.pose((a, 0, 0), (alpha, 0, 0))[:3] @ (*centre, 1)
        inertial = SubElement(link, "inertial")
        SubElement(inertial, "origin", xyz=" ".join(f"{x:.6f}" for x in position), rpy=f"{alpha!r} 0 0")
        SubElement(inertial, "mass", value=str(mass))
        xx, yy, zz = map(str, moments)
        SubElement(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy="0", ixz="0", iyz="0")
    return to_xml(robot)


def panda_urdf() -> str:
    """Franka Emika Panda, from `panda_link0` to the flange."""
    table = [
        (0.0, 0.0, 0.333, 0.0),
        (0.0, -pi / 2, 0.0, 0.0),
        (0.0, pi / 2, 0.316, 0.0),
        (0.0825, pi / 2, 0.0, 0.0),
        (-0.0825, -pi / 2, 0.384, 0.0),
        (0.0, pi / 2, 0.0, 0.0),
        (0.088, pi / 2, 0.0, 0.0),
    ]
    urdf = dh_to_urdf(
        table,
        modified=True,
        name="panda",
        lower=(-2.8973, -1.7628, -2.8973, -3.0718, -2.8973, -0.0175, -2.8973),
        upper=(2.8973, 1.7628, 2.8973, -0.0698, 2.8973, 3.7525, 2.8973),
        max_velocity=(2.175, 2.175, 2.175, 2.175, 2.61, 2.61, 2.61),
        tool=se3.pose((0.0, 0.0, 0.107)),
        base="panda_link0",
        tip=PANDA_TIP,
        joint_names=[f"panda_joint{number}" for number in range(1, 8)],
    )
    return _with_capsules(urdf, _PANDA_CAPSULES)
