"""Rotations in the plane: 2x2 matrices, whose twists are one angle in radians, counter-clockwise.

Every function takes one element or any leading batch shape. A twist has shape (..., 1); a bare number is one twist.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from liestream.lie.arrays import Array, as_batch, as_floats
from liestream.lie.group import EXPORTS, Group

if not TYPE_CHECKING:  # see EXPORTS
    __all__ = [*EXPORTS]

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def exp(twist: ArrayLike) -> Array:
    """The rotation by the angle `twist`."""
    angle = _as_twists(twist)[..., None]
    rotation: Array = np.cos(angle) * np.eye(2) + np.sin(angle) * _QUARTER_TURN
    return rotation


def log(rotation: ArrayLike) -> Array:
    """The angle, from -pi to pi, in shape (..., 1)."""
    matrix = _as_rotations(rotation)
    angle: Array = np.arctan2(matrix[..., 1, :1] - matrix[..., 0, 1:], matrix[..., 0, :1] + matrix[..., 1, 1:])
    return angle


def hat(twist: ArrayLike) -> Array:
    """The skew matrix whose matrix exponential is exp(twist)."""
    matrix: Array = _as_twists(twist)[..., None] * _QUARTER_TURN
    return matrix


def vee(matrix: ArrayLike) -> Array:
    """The inverse of `hat`."""
    return as_batch(matrix, (2, 2), "an so2 hat matrix")[..., 1, :1].copy()


def inverse(rotation: ArrayLike) -> Array:
    """The rotation that undoes this one."""
    return _as_rotations(rotation).mT.copy()


def adjoint(rotation: ArrayLike) -> Array:
    """The 1x1 identity: an angle is the same in every frame of the plane."""
    return np.ones((*_as_rotations(rotation).shape[:-2], 1, 1))


def left_jacobian(twist: ArrayLike) -> Array:
    """The 1x1 identity, since angles simply add."""
    return np.ones((*_as_twists(twist).shape, 1))


def left_jacobian_inverse(twist: ArrayLike) -> Array:
    """The 1x1 identity, as `left_jacobian` is."""
    return left_jacobian(twist)


def _as_twists(value: ArrayLike) -> Array:
    return as_batch(np.atleast_1d(as_floats(value, "an so2 twist")), (1,), "an so2 twist")


def _as_rotations(value: ArrayLike) -> Array:
    return as_batch(value, (2, 2), "an so2 rotation matrix")


_group = Group(_as_twists, _as_rotations, exp, log, hat, vee, inverse, left_jacobian, left_jacobian_inverse)
bracket = _group.bracket
combine = _group.combine
distance = _group.distance
interpolate = _group.interpolate
mean = _group.mean
right_jacobian = _group.right_jacobian
right_jacobian_inverse = _group.right_jacobian_inverse
