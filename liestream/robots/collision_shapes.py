"""Reads a robot's collision shapes, and places them and its links relative to the joints of its chain."""

import math
from collections import defaultdict
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Cylinder, Mesh, Shape, Sphere
from liestream.robots.chain import Chain, locked_at
from liestream.robots.coal_shapes import solid
from liestream.robots.urdf import Joint, Tree, read_number, read_numbers, read_origin

MOST_PIECES = 500


class Placement(NamedTuple):
    """A pose in the frame of the last joint that moves it. Joints count from 1, and 0 is the base."""

    joint: int
    pose: Array


class Piece(NamedTuple):
    """A collision shape of a link, and its placement. It is `added` if it came from `with_shape` or `on_base`."""

    link: str
    shape: Shape
    joint: int
    pose: Array
    added: bool = False


def place_links(tree: Tree, chain: Chain) -> dict[str, Placement]:
    """Every link that is connected with the base. Joints off the chain are locked."""
    by_name = {joint.name: joint for joint in tree.joint_above.values()}
    numbers = {segment.joint.name: number for number, segment in enumerate(chain.segments, start=1)}
    touching: dict[str, list[Joint]] = defaultdict(list)
    for joint in by_name.values():
        touching[joint.parent].append(joint)
        touching[joint.child].append(joint)
    placements, pending = {chain.base: Placement(0, np.eye(4))}, [chain.base]
    while pending:
        link = pending.pop()
        for joint in touching[link]:
            other = joint.child if link == joint.parent else joint.parent
            if other in placements:
                continue
            if joint.name in numbers:
                placements[other] = Placement(numbers[joint.name], np.eye(4))
            else:
                step = joint.origin @ se3.exp(joint.twist * locked_at(joint, by_name))
                step = step if other == joint.child else se3.inverse(step)
                placements[other] = Placement(placements[link].joint, placements[link].pose @ step)
            pending.append(other)
    return placements


def read_pieces(
    robot: Element, tree: Tree, chain: Chain, placements: dict[str, Placement]
) -> tuple[list[Piece], list[str]]:
    """The collision shapes from base to tip, and the links on which they are guessed because the URDF lacks them."""
    links = {link.attrib["name"]: link for link in robot.findall("link") if link.get("name") in placements}
    bare = all(each.get("added") for link in links.values() for each in link.findall("collision"))
    length = sum(math.hypot(*segment.in_previous[:3, 3]) for segment in chain.segments[1:])
    radius = min(max(0.06 * length, 0.02), 0.08)
    ends: dict[str, list[Array]] = defaultdict(list)
    for joint in tree.joint_above.values():
        if joint.origin[:3, 3].any():
            ends[joint.parent].append(joint.origin[:3, 3])
    pieces, guessed = [], []
    for name, link in links.items():
        place, placement, lacking = f"link {name!r}", placements[name], False
        for each in link.findall("collision"):
            if (shape := _shape(each, place)) is None:
                lacking = True
            else:
                pose = placement.pose @ read_origin(each, place)
                pieces.append(Piece(name, shape, placement.joint, pose, added="added" in each.attrib))
        if lacking or (bare and placement.joint > 0 and ends[name]):
            guesses: list[tuple[Shape, Array]] = [Capsule.between((0, 0, 0), end, radius) for end in ends[name]]
            for shape, pose in guesses or [(Sphere(radius), np.eye(4))]:
                pieces.append(Piece(name, shape, placement.joint, placement.pose @ pose))
            guessed.append(name)
    if not pieces:  # all its axes meet, as in a pan-tilt head
        pieces, guessed = [Piece(chain.tip, Sphere(radius), *placements[chain.tip])], [chain.tip]
    if len(pieces) > MOST_PIECES:
        raise InputError(
            f"robot {tree.name!r} has {len(pieces)} collision shapes; merge them into {MOST_PIECES} or fewer"
        )
    return sorted(pieces, key=lambda piece: piece.joint), guessed


def _shape(collision: Element, place: str) -> Shape | None:
    element = collision.find("geometry/*")
    if element is None:
        return None
    kind = element.tag.rpartition(":")[2]
    radius, length = (read_number(element, key, math.nan, place) for key in ("radius", "length"))
    try:
        if kind == "sphere":
            return Sphere(radius)
        if kind == "capsule" or (kind == "cylinder" and element.get("ends") == "round"):
            return Capsule(radius, length)
        if kind == "cylinder":
            return Cylinder(radius, length)
        if kind == "box":
            return Box(read_numbers(element, "size", (math.nan,) * 3, place))
        if kind == "mesh" and "hull" in element.attrib:
            return Mesh(np.array(element.attrib["hull"].split(), dtype=float).reshape(-1, 3))
    except (InputError, ValueError) as error:
        raise InputError(f"the <{kind}> in a <collision> of {place} is unusable: {error}") from None
    return None


def reach(chain: Chain, pieces: list[Piece]) -> Array:
    """For each joint, the most metres that any point of the pieces moves for a unit of it."""
    bounds: list[float] = []
    onward: list[tuple[Array, float]] = []  # a ball that holds all beyond this joint's own link
    for number, segment in reversed(list(enumerate(chain.segments, start=1))):
        joint = segment.joint
        balls = onward + [(_centre(each), solid(each.shape).radius) for each in pieces if each.joint == number]
        extent = max((math.hypot(*middle) + radius for middle, radius in balls), default=0.0)
        if joint.kind == "prismatic":
            if number > 1 and math.isinf(joint.upper - joint.lower):
                raise InputError(f"the sliding joint {joint.name!r} has no end; give it finite limits")
            bounds.append(1.0)
            extent += max(abs(joint.lower), abs(joint.upper))
        else:
            bounds.append(max((math.hypot(*np.cross(joint.axis, at)) + radius for at, radius in balls), default=0.0))
        onward = [(segment.in_previous[:3, 3], extent)]
    return np.array(bounds[::-1])


def _centre(piece: Piece) -> Array:
    """The middle of the piece's bounding ball, in its joint's frame."""
    middle: Array = piece.pose[:3, :3] @ solid(piece.shape).centre + piece.pose[:3, 3]
    return middle


def undersides(chain: Chain, pieces: list[Piece]) -> Array:
    """The lowest z of each piece that keeps its height, as a mobile base does. Fixed ones get inf, and others -inf."""
    level = [np.eye(4)]
    for segment in chain.segments:
        pose = level[-1] @ segment.in_previous
        upright = abs(pose[2, :3] @ segment.joint.axis)
        if abs(upright - (segment.joint.kind != "prismatic")) > 1e-9:
            break
        level.append(pose)
    heights = np.full(len(pieces), -np.inf)
    for index, piece in enumerate(pieces):
        if piece.joint < len(level):
            up, bound = (level[piece.joint] @ piece.pose)[2], solid(piece.shape)
            lowest = up[3] + up[:3] @ bound.centre - np.abs(up[:3]) @ bound.half - bound.rounding
            heights[index] = lowest if piece.joint else np.inf
    return heights
