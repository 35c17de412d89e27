"""Writes shapes, a mobile base and free bodies into URDF text, so that a robot's description carries them."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import as_floats
from liestream.messages import Box, Shape
from liestream.messages.shapes import check_shape, placement
from liestream.robots import urdf_xml
from liestream.robots.chain import check_link, cut_chain
from liestream.robots.collision_shapes import place_links
from liestream.robots.urdf import read_tree
from liestream.robots.urdf_elements import add_collision, add_joint, format_numbers, to_xml

FLOOR, PLATFORM, BODY = "floor", "platform", "body"
_SLIDES = {"x": "1 0 0", "y": "0 1 0", "z": "0 0 1"}
_TURNS = {"heading": "0 0 1", "pitch": "0 1 0", "roll": "1 0 0"}


def with_shape(urdf: str, link: str, shape: Shape, pose: ArrayLike) -> str:
    """The URDF with one more shape, marked so that it does not count as the robot having shapes of its own."""
    check_link(read_tree(urdf), link, "shape's place")
    check_shape(shape, "the shape for a link")
    robot = urdf_xml.parse(urdf)
    element = next(each for each in robot.findall("link") if each.get("name") == link)
    add_collision(element, shape, placement(pose, "the shape's pose")).set("added", "true")
    return to_xml(robot)


def without_pair(urdf: str, first: str, second: str) -> str:
    """The URDF with two links marked as not to be kept apart, by the element that MoveIt's SRDF has for it."""
    tree, robot = read_tree(urdf), urdf_xml.parse(urdf)
    for link in (first, second):
        check_link(tree, link, "name")
    SubElement(robot, "disable_collisions", link1=first, link2=second)
    return to_xml(robot)


def on_base(urdf: str, tip: str, base: str, box: Box, mount: ArrayLike | None, travel: float) -> str:
    """The URDF on a box that slides and turns on the link FLOOR."""
    tree, robot = read_tree(urdf), urdf_xml.parse(urdf)
    chain = cut_chain(tree, tip, base)
    foot = chain.segments[0].joint.parent
    while (above := tree.joint_above.get(foot)) is not None and above.kind == "fixed":
        foot = above.parent
    for joint in robot.findall("joint"):
        if above is not None and joint.get("name") == above.name:
            robot.remove(joint)
    taken = {each.get("name") for each in robot}
    count = len(robot)
    axes = [("x", -travel, travel), ("y", -travel, travel), ("heading", -math.inf, math.inf)]
    platform = _add_axes(robot, FLOOR, PLATFORM, "base_", axes)
    add_collision(platform, box, placement((0, 0, box.size[2] / 2), "the base")).set("added", "true")
    base_in_platform = placement((0, 0, box.size[2]) if mount is None else mount, "mount")
    add_joint(robot, "base_mount", "fixed", PLATFORM, foot, base_in_platform @ place_links(tree, chain)[foot].pose)
    if clash := sorted(taken & {each.get("name", "") for each in robot[count:]}, key=str):
        raise InputError(f"the robot has {clash[0]!r} already; is it on a base? If not, rename that in its URDF")
    return to_xml(robot)


def free_body(shape: Shape, lower: ArrayLike, upper: ArrayLike) -> str:
    """A URDF whose link BODY slides between two corners and turns, in the plane or in space."""
    check_shape(shape, "a free body's shape")
    low, high = as_floats(lower, "lower"), as_floats(upper, "upper")
    if low.shape not in ((2,), (3,)) or high.shape != low.shape or not (np.isfinite(high - low) & (low < high)).all():
        raise InputError(
            "lower and upper are the corners of a free body's room: both (x, y) or both (x, y, z), finite, "
            f"and lower below upper, not {lower!r} and {upper!r}"
        )
    turns = [(name, -math.inf, math.inf) for name in list(_TURNS)[: 1 if len(low) == 2 else 3]]
    robot = Element("robot", name="free_body")
    body = _add_axes(robot, "world", BODY, "", [*zip(_SLIDES, low, high, strict=False), *turns])
    add_collision(body, shape, np.eye(4))
    return to_xml(robot)


def _add_axes(robot: Element, first: str, last: str, prefix: str, axes: Iterable[tuple[str, float, float]]) -> Element:
    link = SubElement(robot, "link", name=first)
    for name, lower, upper in axes:
        parent, link = link.attrib["name"], SubElement(robot, "link", name=f"{prefix}{name}_link")
        kind = "prismatic" if name in _SLIDES else "continuous"
        joint = add_joint(robot, prefix + name, kind, parent, link.attrib["name"], np.eye(4))
        SubElement(joint, "axis", xyz=(_SLIDES | _TURNS)[name])
        bounds = {"lower": format_numbers([lower]), "upper": format_numbers([upper])} if name in _SLIDES else {}
        SubElement(joint, "limit", bounds, velocity="1", effort="0")
    add_joint(robot, f"{last}_joint", "fixed", link.attrib["name"], last, np.eye(4))
    return SubElement(robot, "link", name=last)
