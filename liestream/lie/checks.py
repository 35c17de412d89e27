"""Checks a pose that a user gives, and says what is wrong with it."""

import sys
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.lie.arrays import Array, as_floats

_EXACT = 1e-12
_ROUNDING = 3e-3  # three decimals, even cut rather than rounded, stretch no length by more
_FARTHEST_METRES = 20.0
_LAST_ROW = (0.0, 0.0, 0.0, 1.0)
_BUILD = "build it with ls.lie.se3.pose(xyz, rotvec)"


def rigid_pose(value: object, name: str) -> Array:
    """`value`, a 4x4 matrix in metres or a SciPy `RigidTransform`, as a rigid float64 4x4 copy.

    A rotation rounded to three or more decimals is replaced by the nearest true one. Anything else that is not a
    rigid pose raises an `InputError` that names `name`.
    """
    pose = _as_matrix(value, name)
    _check_last_row(pose, name)
    pose[3] = np.where(pose[3] == _LAST_ROW, pose[3], _LAST_ROW)  # keeps even the sign of a zero
    pose[:3, :3] = _nearest_rotation(pose[:3, :3], name)
    distance = float(np.linalg.norm(pose[:3, 3]))
    if distance > _FARTHEST_METRES:
        raise InputError(
            f"{name} has a translation of {distance:.4g} m, which looks like millimetres; "
            "poses are in metres, so divide the translation by 1000"
        )
    return pose


def _as_matrix(value: Any, name: str) -> Array:
    # Whoever holds a RigidTransform has imported SciPy already; nobody else should wait for it.
    transforms = sys.modules.get("scipy.spatial.transform")
    if transforms is not None and isinstance(value, transforms.RigidTransform | transforms.Rotation):
        value = value.as_matrix()
    if value is None:
        raise InputError(f"{name} must be a 4x4 pose, not None; {_BUILD}")
    pose = as_floats(value, f"{name}, a 4x4 pose,").copy()
    if pose.shape != (4, 4):
        remedy = {(3, 4): "add the row 0, 0, 0, 1", (16,): "reshape it to (4, 4)"}.get(pose.shape, _BUILD)
        raise InputError(f"{name} must be a 4x4 pose, but has shape {pose.shape}; {remedy}")
    if not np.isfinite(pose).all():
        row, column = np.argwhere(~np.isfinite(pose))[0]
        raise InputError(f"{name} holds NaN or infinity at [{row}, {column}]; every entry must be a finite number")
    return pose


def _check_last_row(pose: Array, name: str) -> None:
    if np.abs(pose[3] - _LAST_ROW).max() < 1e-6:
        return
    if np.abs(pose[:, 3] - _LAST_ROW).max() < 1e-6:
        raise InputError(f"{name} looks transposed: its translation is in the last row; pass its transpose")
    raise InputError(f"{name} is not rigid: its last row is {pose[3].tolist()}; make it 0, 0, 0, 1")


def _nearest_rotation(rotation: Array, name: str) -> Array:
    left, stretches, right = np.linalg.svd(rotation)
    error = np.abs(stretches - 1).max()
    if error > _ROUNDING:
        if stretches[2] > 0 and stretches[0] - stretches[2] < _ROUNDING * stretches[0]:
            raise InputError(f"{name} is not rigid: its rotation is scaled by {stretches[1]:.4g}; divide that out")
        raise InputError(
            f"{name} is not rigid: its rotation is sheared or unevenly scaled (it stretches lengths by "
            f"{stretches[2]:.4g} to {stretches[0]:.4g}); look for a wrong entry or sign, give at least three "
            f"decimals, or {_BUILD}"
        )
    if np.linalg.det(rotation) < 0:
        raise InputError(f"{name} is not rigid: its rotation is mirrored (left-handed); negate one of its axes")
    return rotation if error < _EXACT else left @ right
