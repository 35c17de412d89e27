"""Reads a URDF's tree of links and joints: all that kinematics and dynamics need, and no meshes."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3, so3
from liestream.messages import Array
from liestream.robots import urdf_xml

ONE_AXIS_KINDS = ("revolute", "continuous", "prismatic")
_KINDS = (*ONE_AXIS_KINDS, "fixed", "floating", "planar")


@dataclass(frozen=True, eq=False)
class Mass:
    """A link's mass (kg), and its rotational inertia (kg m²) in the frame at its centre of mass."""

    mass: float
    centre_in_link: Array
    inertia: Array


@dataclass(frozen=True, eq=False)
class Mimic:
    """A joint's position as `multiplier` times the leader's, plus `offset`."""

    leader: str
    multiplier: float
    offset: float


@dataclass(frozen=True, eq=False)
class Joint:
    """`origin` is the child link in the parent link at position 0, and `axis` a unit vector in the child."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float
    upper: float
    velocity: float
    mimic: Mimic | None

    @property
    def twist(self) -> Array:
        """The child's twist in its own frame, at unit joint speed."""
        zero = np.zeros(3)
        return np.concatenate([zero, self.axis] if self.kind == "prismatic" else [self.axis, zero])


@dataclass(frozen=True, eq=False)
class Tree:
    """The links by name, and the joints by the name of their child link."""

    name: str
    links: dict[str, Mass | None]
    joint_above: dict[str, Joint]


def read_tree(text: str) -> Tree:
    """The tree of a URDF's text."""
    root = urdf_xml.parse(text)
    links = {name: _mass(element, f"link {name!r}") for name, element in _by_name(root, "link").items()}
    if not links:
        raise InputError("there is no <link> in it")
    joint_above: dict[str, Joint] = {}
    for name, element in _by_name(root, "joint").items():
        joint = _joint(name, element)
        for role, link in (("parent", joint.parent), ("child", joint.child)):
            if link not in links:
                raise InputError(f"joint {name!r} has the {role} {link!r}, but no <link> has that name")
        if joint.child in joint_above:
            raise InputError(
                f"link {joint.child!r} is the child of both {joint_above[joint.child].name!r} and {name!r}; "
                "a URDF must be a tree, so remove one of them"
            )
        joint_above[joint.child] = joint
    return Tree(root.get("name", "robot"), links, joint_above)


def _by_name(root: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in root.findall(tag):
        name = element.get("name")
        if not name:
            raise InputError(f"<{tag}> number {len(elements) + 1} has no name; give it one")
        if name in elements:
            raise InputError(f"two {tag}s are named {name!r}; rename one")
        elements[name] = element
    return elements


def _joint(name: str, element: Element) -> Joint:
    place, kind = f"joint {name!r}", element.get("type", "")
    if kind not in _KINDS:
        raise InputError(f"{place} has the type {kind!r}; it must be one of {', '.join(_KINDS)}")
    axis, lower, upper, velocity, mimic = np.zeros(3), 0.0, 0.0, 0.0, None
    if kind in ONE_AXIS_KINDS:
        axis = read_numbers(element.find("axis"), "xyz", (1, 0, 0), place)
        if not axis.any():
            raise InputError(f'{place} has an axis of length zero; give a direction, such as <axis xyz="0 0 1"/>')
        axis /= math.hypot(*axis)
        limit = element.find("limit")
        lower, upper, velocity = (
            read_number(limit, key, 0, place, finite=False) for key in ("lower", "upper", "velocity")
        )
        if kind == "continuous":
            lower, upper = -math.inf, math.inf
        if (rule := element.find("mimic")) is not None:
            multiplier, offset = read_number(rule, "multiplier", 1, place), read_number(rule, "offset", 0, place)
            mimic = Mimic(rule.get("joint", ""), multiplier, offset)
    parent, child = _link_name(element, "parent", place), _link_name(element, "child", place)
    return Joint(name, kind, parent, child, read_origin(element, place), axis, lower, upper, velocity, mimic)


def _link_name(joint: Element, role: str, place: str) -> str:
    element = joint.find(role)
    if element is None or "link" not in element.attrib:
        raise InputError(f'{place} names no {role}; add <{role} link="..."/>')
    return element.attrib["link"]


def _mass(link: Element, place: str) -> Mass | None:
    inertial = link.find("inertial")
    if inertial is None:
        return None
    moments = inertial.find("inertia")
    xx, xy, xz, yy, yz, zz = (read_number(moments, key, 0, place) for key in ("ixx", "ixy", "ixz", "iyy", "iyz", "izz"))
    inertia = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    return Mass(read_number(inertial.find("mass"), "value", 0, place), read_origin(inertial, place), inertia)


def read_origin(owner: Element, place: str) -> Array:
    """The pose in an element's `<origin>`. `place` names the element in errors."""
    element = owner.find("origin")
    roll, pitch, yaw = (so3.exp(turn) for turn in np.diag(read_numbers(element, "rpy", (0, 0, 0), place)))
    origin = se3.pose(read_numbers(element, "xyz", (0, 0, 0), place))
    origin[:3, :3] = yaw @ pitch @ roll
    return origin


def read_number(element: Element | None, key: str, default: float, place: str, finite: bool = True) -> float:
    """An attribute's one number."""
    return float(read_numbers(element, key, (default,), place, finite)[0])


def read_numbers(
    element: Element | None, key: str, default: tuple[float, ...], place: str, finite: bool = True
) -> Array:
    """An attribute's numbers, as many as `default` has."""
    if element is None or not (text := element.get(key, "").strip()):
        return np.array(default, dtype=float)
    found = f'{place} has <{element.tag} {key}="{text}">'
    if "${" in text or "$(" in text:
        raise InputError(f"{found}, so this is a xacro file; {urdf_xml.EXPAND_XACRO}")
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.empty(0)
    if len(values) != len(default) or np.isnan(values).any() or (finite and np.isinf(values).any()):
        wanted = "a finite number" if len(default) == 1 else f"{len(default)} finite numbers with spaces between"
        raise InputError(f"{found}; it must be {wanted}")
    return values
