"""Writes the URDF of a Denavit-Hartenberg table, so that every robot is built the same way."""

import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats, rigid_pose, se3
from liestream.robots.limits import per_joint
from liestream.robots.urdf_elements import add_joint, format_numbers, to_xml

_WIDEST_LIMIT = 8 * math.pi  # beyond four turns each way, a limit is far likelier to be in degrees


def dh_to_urdf(
    table: ArrayLike,
    *,
    modified: bool,
    name: str,
    max_velocity: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    prismatic: Sequence[int] = (),
    tool: ArrayLike | None = None,
    base: str = "base",
    tip: str = "tip",
    joint_names: Sequence[str] | None = None,
) -> str:
    """The URDF text of a table with rows (a, alpha, d, theta). `Robot.from_dh` explains the arguments."""
    rows = _checked_rows(table)
    dof = len(rows)
    slides = _slides(prismatic, dof)
    limits = np.column_stack(
        [per_joint(lower, dof, "lower"), per_joint(upper, dof, "upper"), per_joint(max_velocity, dof, "max_velocity")]
    )
    along_x = [se3.pose((a, 0, 0), (alpha, 0, 0)) for a, alpha in rows[:, :2]]
    along_z = [se3.pose((0, 0, d), (0, 0, theta)) for d, theta in rows[:, 2:]]
    # The two conventions differ only in whether a row's step along x comes before its joint or after it.
    along_x.insert(dof if modified else 0, np.eye(4))

    robot = Element("robot", name=str(name))
    links = [base, *(f"link{number}" for number in range(1, dof + 1)), tip]
    for link in links:
        SubElement(robot, "link", name=link)
    for index, joint_name in enumerate(joint_names or [f"joint{number}" for number in range(1, dof + 1)]):
        low, high, velocity = limits[index]
        kind = _kind(index, slides[index], low, high, velocity)
        joint = add_joint(robot, joint_name, kind, links[index], links[index + 1], along_x[index] @ along_z[index])
        SubElement(joint, "axis", xyz="0 0 1")
        bounds = {} if kind == "continuous" else {"lower": format_numbers([low]), "upper": format_numbers([high])}
        SubElement(joint, "limit", bounds, velocity=format_numbers([velocity]), effort="0")
    tip_in_last = along_x[dof] if tool is None else along_x[dof] @ rigid_pose(tool, "tool")
    add_joint(robot, f"{tip}_joint", "fixed", links[dof], tip, tip_in_last)
    return to_xml(robot)


def _checked_rows(table: ArrayLike) -> Array:
    rows = as_floats(table, "a DH table")
    if rows.ndim != 2 or rows.shape[1] != 4 or len(rows) == 0:
        raise InputError(f"a DH table has a row (a, alpha, d, theta) for each joint, but this has shape {rows.shape}")
    for index, row in enumerate(rows):
        place = f"row {index} of the DH table, (a, alpha, d, theta) = {tuple(row.tolist())},"
        if not np.isfinite(row).all():
            raise InputError(f"{place} must be finite numbers")
        if np.abs(row[[1, 3]]).max() > 2 * math.pi + 0.01:
            raise InputError(f"{place} has an angle that looks like degrees; give radians")
    return rows


def _slides(prismatic: Sequence[int], dof: int) -> list[bool]:
    rows = np.atleast_1d(prismatic)
    if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= dof):
        raise InputError(f"prismatic lists the rows of the sliding joints, from 0 to {dof - 1}, not {prismatic!r}")
    return [index in rows for index in range(dof)]


def _kind(index: int, slides: bool, lower: float, upper: float, velocity: float) -> str:
    place = f"the joint of row {index}"
    if not 0 < velocity < math.inf:
        raise InputError(f"max_velocity must be positive and finite, but is {velocity:g} for {place}")
    if not lower < upper:
        raise InputError(f"lower must be below upper, but they are {lower:g} and {upper:g} for {place}")
    if not slides and lower == -math.inf and upper == math.inf:
        return "continuous"
    if math.isinf(lower) or math.isinf(upper):
        raise InputError(f"{place} needs finite lower and upper limits; only a turning joint may have neither")
    if not slides and max(-lower, upper) > _WIDEST_LIMIT:
        raise InputError(f"the limits of {place}, {lower:g} to {upper:g}, look like degrees; give radians")
    return "prismatic" if slides else "revolute"
