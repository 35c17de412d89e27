"""Rigid motions in the plane: 3x3 poses, whose twists are the angle (radians) first, then x and y.

Every function takes one element or any leading batch shape.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from liestream.lie import series, so2
from liestream.lie.arrays import Array, apply, as_batch, homogeneous
from liestream.lie.group import EXPORTS, Group

if not TYPE_CHECKING:  # see EXPORTS
    __all__ = [*EXPORTS]


def exp(twist: ArrayLike) -> Array:
    """The pose reached by following `twist` for unit time."""
    vector = _as_twists(twist)
    angle = vector[..., :1]
    return homogeneous(so2.exp(angle), apply(_arc(angle), vector[..., 1:]))


def log(pose: ArrayLike) -> Array:
    """The twist whose exp is `pose`, turning by at most pi."""
    matrix = _as_poses(pose)
    angle = so2.log(matrix[..., :2, :2])
    return np.concatenate([angle, apply(_arc_inverse(angle), matrix[..., :2, 2])], axis=-1)


def hat(twist: ArrayLike) -> Array:
    """The 3x3 matrix whose matrix exponential is exp(twist)."""
    vector = _as_twists(twist)
    matrix = homogeneous(so2.hat(vector[..., :1]), vector[..., 1:])
    matrix[..., 2, 2] = 0.0
    return matrix


def vee(matrix: ArrayLike) -> Array:
    """The inverse of `hat`."""
    return as_batch(matrix, (3, 3), "an se2 hat matrix")[..., (1, 0, 1), (0, 2, 2)]


def inverse(pose: ArrayLike) -> Array:
    """`b_from_a`, given `a_from_b`."""
    matrix = _as_poses(pose)
    back = matrix[..., :2, :2].mT
    return homogeneous(back, -apply(back, matrix[..., :2, 2]))


def adjoint(pose: ArrayLike) -> Array:
    """The 3x3 matrix that carries a twist from frame b to frame a, given `a_from_b`."""
    matrix = _as_poses(pose)
    return _block_triangle(matrix[..., :2, :2], _clockwise(matrix[..., :2, 2]))


def left_jacobian(twist: ArrayLike) -> Array:
    """The 3x3 J such that exp(twist + d) = exp(J d) exp(twist) for a small d."""
    vector = _as_twists(twist)
    return _block_triangle(_arc(vector[..., :1]), _coupling(vector))


def left_jacobian_inverse(twist: ArrayLike) -> Array:
    """The inverse of `left_jacobian`, for angles below a full turn."""
    vector = _as_twists(twist)
    block = _arc_inverse(vector[..., :1])
    return _block_triangle(block, -apply(block, _coupling(vector)))


def _arc(angle: Array) -> Array:
    """The 2x2 map from a twist's linear part to the chord of the arc that it drives."""
    return series.ratio1(angle)[..., None] * np.eye(2) + so2.hat(angle * series.ratio2(angle))


def _arc_inverse(angle: Array) -> Array:
    return (1 - angle * angle * series.cotangent_ratio(angle))[..., None] * np.eye(2) - so2.hat(angle / 2)


def _coupling(twist: Array) -> Array:
    angle, linear = twist[..., :1], twist[..., 1:]
    return angle * series.ratio3(angle) * linear + series.ratio2(angle) * _clockwise(linear)


def _clockwise(vector: Array) -> Array:
    return np.stack([vector[..., 1], -vector[..., 0]], axis=-1)


def _block_triangle(linear_block: Array, coupling: Array) -> Array:
    matrix = np.zeros((*coupling.shape[:-1], 3, 3))
    matrix[..., 0, 0] = 1.0
    matrix[..., 1:, 0] = coupling
    matrix[..., 1:, 1:] = linear_block
    return matrix


def _as_twists(value: ArrayLike) -> Array:
    return as_batch(value, (3,), "an se2 twist")


def _as_poses(value: ArrayLike) -> Array:
    return as_batch(value, (3, 3), "an se2 pose")


_group = Group(_as_twists, _as_poses, exp, log, hat, vee, inverse, left_jacobian, left_jacobian_inverse)
bracket = _group.bracket
combine = _group.combine
distance = _group.distance
interpolate = _group.interpolate
mean = _group.mean
right_jacobian = _group.right_jacobian
right_jacobian_inverse = _group.right_jacobian_inverse
