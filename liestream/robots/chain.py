"""Extracts the serial chain between a base and a tip from a URDF's tree."""

import difflib
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3
from liestream.messages import Array
from liestream.robots.urdf import ONE_AXIS_KINDS, Joint, Mass, Tree

_LONGEST_METRES = 30.0
_MOST_JOINTS = 500
_MOST_LISTED = 100


@dataclass(frozen=True, eq=False)
class Segment:
    """A moving joint and all that is rigidly attached to it. Its frame is that of the joint's child link."""

    joint: Joint
    in_previous: Array  # at position 0; the first segment's is in the base
    bodies: list[tuple[Mass, Array]]  # each with its link's pose in the segment


@dataclass(frozen=True, eq=False)
class Chain:
    """The segments in order from base to tip."""

    base: str
    tip: str
    segments: list[Segment]
    tip_in_last: Array


def cut_chain(tree: Tree, tip: str, base: str | None) -> Chain:
    """The chain to `tip` from `base`, which is by default the root above the tip. All other joints are locked."""
    check_link(tree, tip, "tip")
    path = _path_from_root(tree, tip)
    if base is None:
        base = _root(path, tip)
    check_link(tree, base, "base")
    placement, path = _start_at(base, _path_from_root(tree, base), tip, path)

    moving = [joint for joint in path if joint.kind != "fixed"]
    _check_size(path, moving, base, tip)
    attached = _attached_bodies(tree, moving)
    segments = []
    for joint in path:
        placement = placement @ joint.origin
        if joint.kind != "fixed":
            _check_drivable(joint)
            segments.append(Segment(joint, placement, attached[joint.name]))
            placement = np.eye(4)
    return Chain(base, tip, segments, placement)


def check_link(tree: Tree, name: object, role: str) -> None:
    """Refuses a name that is no link's, and suggests one that is."""
    if isinstance(name, str) and name in tree.links:
        return
    wanted = str(name).lower()
    by_lower_case = {link.lower(): link for link in tree.links}
    suffixed = [link for link in by_lower_case if link.endswith(wanted)]
    close = suffixed or difflib.get_close_matches(wanted, by_lower_case)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    links = ", ".join(list(tree.links)[:_MOST_LISTED]) + (", ..." if len(tree.links) > _MOST_LISTED else "")
    raise InputError(f"the {role} {name!r} is not a link.{hint} The links are: {links}")


def _path_from_root(tree: Tree, link: str) -> list[Joint]:
    path: list[Joint] = []
    while link in tree.joint_above:
        if len(path) == len(tree.joint_above):
            raise InputError(f"the joints form a loop through link {link!r}; a URDF must be a tree")
        path.append(tree.joint_above[link])
        link = path[-1].parent
    return path[::-1]


def _root(path: list[Joint], end: str) -> str:
    return path[0].parent if path else end


def _start_at(base: str, to_base: list[Joint], tip: str, to_tip: list[Joint]) -> tuple[Array, list[Joint]]:
    """The pose in the base of the link where the two paths part, and the joints from there to the tip."""
    if _root(to_base, base) != _root(to_tip, tip):
        raise InputError(f"no joints connect the base {base!r} with the tip {tip!r}; choose two links of one arm")
    shared = len(set(to_base) & set(to_tip))
    base_in_fork = np.eye(4)
    for joint in to_base[shared:]:
        if joint.kind != "fixed":
            raise InputError(
                f"the base {base!r} moves with joint {joint.name!r}, which does not lead to the tip {tip!r}; "
                "are base and tip swapped?"
            )
        base_in_fork = base_in_fork @ joint.origin
    return se3.inverse(base_in_fork), to_tip[shared:]


def _check_size(path: list[Joint], moving: list[Joint], base: str, tip: str) -> None:
    if not moving:
        raise InputError(
            f"no joint moves between the base {base!r} and the tip {tip!r}; name the arm's last link as tip"
        )
    if len(moving) > _MOST_JOINTS:
        raise InputError(f"{len(moving)} joints lie between {base!r} and {tip!r}; at most {_MOST_JOINTS} are supported")
    # What comes before the first moving joint only says where in the world the arm stands.
    length = sum(math.hypot(*joint.origin[:3, 3]) for joint in path[path.index(moving[0]) + 1 :])
    if length > _LONGEST_METRES:
        raise InputError(f"the arm is {length:.4g} m long, which looks like millimetres; give its lengths in metres")


def _check_drivable(joint: Joint) -> None:
    place = f"joint {joint.name!r}, between base and tip,"
    if joint.kind not in ONE_AXIS_KINDS:
        raise InputError(
            f"{place} is {joint.kind}; only joints of one axis can be driven, so pass base={joint.child!r}"
        )
    if joint.mimic is not None:
        raise InputError(
            f"{place} mimics {joint.mimic.leader!r} and cannot be driven by itself; "
            f"choose a tip before it, such as {joint.parent!r}"
        )
    if not joint.lower < joint.upper:
        raise InputError(
            f"{place} has no room to move (lower {joint.lower:g}, upper {joint.upper:g}); "
            'give it <limit lower="..." upper="..."/>, or make its type "continuous" or "fixed"'
        )


def _attached_bodies(tree: Tree, moving: list[Joint]) -> dict[str, list[tuple[Mass, Array]]]:
    """For each joint of the chain, the bodies between it and the next, side branches included."""
    by_name = {joint.name: joint for joint in tree.joint_above.values()}
    locked_below: dict[str, list[Joint]] = defaultdict(list)
    for joint in by_name.values():
        if joint not in moving:
            locked_below[joint.parent].append(joint)
    attached: dict[str, list[tuple[Mass, Array]]] = defaultdict(list)
    for carrier in moving:
        pending: list[tuple[str, Array]] = [(carrier.child, np.eye(4))]
        while pending:
            link, pose = pending.pop()
            if (body := tree.links[link]) is not None:
                attached[carrier.name].append((body, pose))
            for joint in locked_below[link]:
                pending.append((joint.child, pose @ joint.origin @ se3.exp(joint.twist * locked_at(joint, by_name))))
    return attached


def locked_at(joint: Joint, by_name: dict[str, Joint]) -> float:
    """The position within its limits nearest to 0, or for a mimic joint to where its leader puts it."""
    position = 0.0
    if joint.mimic is not None and (leader := by_name.get(joint.mimic.leader)) is not None:
        position = joint.mimic.multiplier * min(max(0.0, leader.lower), leader.upper) + joint.mimic.offset
    return min(max(position, joint.lower), joint.upper)
