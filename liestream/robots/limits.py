"""Checks the numbers that a user gives for each joint."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.robots.urdf import Joint


def read_only(values: ArrayLike) -> Array:
    """A float64 copy that cannot be written to."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def per_joint(value: ArrayLike, dof: int, name: str) -> Array:
    """One number for each joint, from that or from one number for all."""
    values = as_floats(value, name)
    if values.shape not in ((), (dof,)):
        raise InputError(f"{name} must be one number, or {dof} with one for each joint, but has shape {values.shape}")
    return read_only(np.broadcast_to(values, dof))


def rate_limit(value: ArrayLike, joints: Sequence[Joint], name: str) -> Array:
    """A positive, finite limit for each joint."""
    limits = per_joint(value, len(joints), name)
    for joint, limit in zip(joints, limits, strict=True):
        if not 0 < limit < np.inf:
            raise InputError(f"{name} must be positive and finite, but is {limit:g} for joint {joint.name!r}")
    return limits


def urdf_velocities(joints: Sequence[Joint]) -> Array:
    """The velocity limits that the file gives. None is made up, since the arm's safety rests on them."""
    if missing := [repr(joint.name) for joint in joints if not 0 < joint.velocity < np.inf]:
        raise InputError(
            f"the velocity limit is missing, zero or unusable for {', '.join(missing)}; "
            'pass max_velocity=... (rad/s or m/s), or add <limit velocity="..."/>'
        )
    return read_only([joint.velocity for joint in joints])


def within_limits(value: ArrayLike, joints: Sequence[Joint], name: str) -> Array:
    """A configuration that every joint can take."""
    positions = per_joint(value, len(joints), name)
    for joint, position in zip(joints, positions, strict=True):
        if not (np.isfinite(position) and joint.lower <= position <= joint.upper):
            raise InputError(
                f"{name} puts joint {joint.name!r} at {position:g}; keep it within {joint.lower:g} to {joint.upper:g}"
            )
    return positions
