"""The elements of a URDF, written so that numbers come back bit for bit."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from liestream.lie import so3
from liestream.messages import Array, Box, Capsule, Cylinder, Mesh, Shape, Sphere


def to_xml(robot: Element) -> str:
    """A `<robot>` as a file's text."""
    indent(robot)
    return tostring(robot, encoding="unicode") + "\n"


def add_joint(robot: Element, name: str, kind: str, parent: str, child: str, origin: Array) -> Element:
    """Appends a `<joint>` whose child is at the pose `origin` in its parent."""
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    _add_origin(joint, origin)
    return joint


def add_collision(link: Element, shape: Shape, pose: Array) -> Element:
    """Appends a `<collision>`. URDF has no capsule, so one is a cylinder with an attribute that other readers skip."""
    collision = SubElement(link, "collision")
    _add_origin(collision, pose)
    geometry = SubElement(collision, "geometry")
    match shape:
        case Sphere(radius):
            SubElement(geometry, "sphere", radius=repr(radius))
        case Capsule(radius, length):
            SubElement(geometry, "cylinder", radius=repr(radius), length=repr(length), ends="round")
        case Cylinder(radius, length):
            SubElement(geometry, "cylinder", radius=repr(radius), length=repr(length))
        case Box(size):
            SubElement(geometry, "box", size=format_numbers(size))
        case Mesh(vertices):
            SubElement(geometry, "mesh", filename="", hull=format_numbers(vertices.ravel()))
    return collision


def format_numbers(numbers: Iterable[float]) -> str:
    """Numbers as an attribute's value."""
    return " ".join(repr(float(number) + 0.0) for number in numbers)


def _add_origin(owner: Element, pose: Array) -> None:
    # At a pitch of a quarter turn the yaw is noise. Taking it out first lets the roll make up for it exactly.
    yaw = math.atan2(pose[1, 0], pose[0, 0])
    rest = so3.exp((0, 0, -yaw)) @ pose[:3, :3]
    roll, pitch = math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0])
    SubElement(owner, "origin", xyz=format_numbers(pose[:3, 3]), rpy=format_numbers((roll, pitch, yaw)))
