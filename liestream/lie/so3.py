"""Rotations in space: 3x3 matrices, whose twists are rotation vectors in radians.

Every function takes one element or any leading batch shape.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import scalar, series
from liestream.lie.arrays import Array, as_batch
from liestream.lie.group import EXPORTS, Group

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation
else:  # see EXPORTS
    __all__ = [*EXPORTS, "from_quaternion", "from_scipy", "to_quaternion", "to_scipy"]


def exp(twist: ArrayLike) -> Array:
    """Rodrigues' formula: I + sin(t) / t W + (1 - cos(t)) / t² W², with t = |twist| in radians and W = hat(twist)."""
    vector = _as_twists(twist)
    if vector.ndim == 1:
        x, y, z = vector.tolist()
        first, second, _ = series.scalar_ratios(x * x + y * y + z * z)
        return np.array(scalar.quadratic(x, y, z, first, second)).reshape(3, 3)
    angle = np.linalg.norm(vector, axis=-1)
    return _quadratic(vector, series.ratio1(angle), series.ratio2(angle))


def log(rotation: ArrayLike) -> Array:
    """The rotation vector, at most pi long. At exactly half a turn, either of the two that are right."""
    matrix = _as_rotations(rotation)
    if matrix.ndim == 2:
        return np.array(scalar.rotation_vector(matrix.tolist()))
    quaternion = to_quaternion(matrix)
    sine = np.linalg.norm(quaternion[..., :3], axis=-1, keepdims=True)
    scale = np.divide(2 * np.arctan2(sine, quaternion[..., 3:]), sine, out=np.full_like(sine, 2.0), where=sine != 0)
    vector: Array = scale * quaternion[..., :3]
    return vector


def hat(twist: ArrayLike) -> Array:
    """The skew matrix for which hat(a) b is the cross product a × b."""
    vector = _as_twists(twist)
    if vector.ndim == 1:
        x, y, z = vector.tolist()
        return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)
    matrix = np.zeros((*vector.shape, 3))
    matrix[..., (2, 0, 1), (1, 2, 0)] = vector
    matrix[..., (1, 2, 0), (2, 0, 1)] = -vector
    return matrix


def vee(matrix: ArrayLike) -> Array:
    """The inverse of `hat`."""
    return as_batch(matrix, (3, 3), "an so3 hat matrix")[..., (2, 0, 1), (1, 2, 0)]


def inverse(rotation: ArrayLike) -> Array:
    """The rotation that undoes this one."""
    return _as_rotations(rotation).mT.copy()


def adjoint(rotation: ArrayLike) -> Array:
    """The matrix that carries a twist from frame b to frame a, given `a_from_b`: here the rotation itself."""
    return _as_rotations(rotation).copy()


def left_jacobian(twist: ArrayLike) -> Array:
    """The 3x3 J such that exp(twist + d) = exp(J d) exp(twist) for a small d."""
    vector = _as_twists(twist)
    if vector.ndim == 1:
        x, y, z = vector.tolist()
        _, second, third = series.scalar_ratios(x * x + y * y + z * z)
        return np.array(scalar.quadratic(x, y, z, second, third)).reshape(3, 3)
    angle = np.linalg.norm(vector, axis=-1)
    return _quadratic(vector, series.ratio2(angle), series.ratio3(angle))


def left_jacobian_inverse(twist: ArrayLike) -> Array:
    """The inverse of `left_jacobian`, for angles below a full turn."""
    vector = _as_twists(twist)
    if vector.ndim == 1:
        x, y, z = vector.tolist()
        ratio = series.scalar_cotangent_ratio(x * x + y * y + z * z)
        return np.array(scalar.quadratic(x, y, z, -0.5, ratio)).reshape(3, 3)
    return _quadratic(vector, np.array(-0.5), series.cotangent_ratio(np.linalg.norm(vector, axis=-1)))


def from_quaternion(quaternion: ArrayLike) -> Array:
    """The rotation of a quaternion x, y, z, w, which is normalised first."""
    given = as_batch(quaternion, (4,), "a quaternion (x, y, z, w)")
    unit = given / quaternion_length(given)
    return _quadratic(unit[..., :3], 2 * unit[..., 3], np.array(2.0))


def to_quaternion(rotation: ArrayLike) -> Array:
    """The unit quaternion x, y, z, w, with w >= 0."""
    matrix = _as_rotations(rotation)
    trace = np.trace(matrix, axis1=-2, axis2=-1)
    # 4 q q^T is linear in the rotation. Its row with the largest diagonal entry is the most accurate multiple of q.
    outer = np.empty((*matrix.shape[:-2], 4, 4))
    outer[..., :3, :3] = matrix + matrix.mT + (1 - trace)[..., None, None] * np.eye(3)
    outer[..., 3, :3] = outer[..., :3, 3] = matrix[..., (2, 0, 1), (1, 2, 0)] - matrix[..., (1, 2, 0), (2, 0, 1)]
    outer[..., 3, 3] = 1 + trace
    largest = np.argmax(np.diagonal(outer, axis1=-2, axis2=-1), axis=-1)
    row = np.take_along_axis(outer, largest[..., None, None], axis=-2)[..., 0, :]
    return np.where(row[..., 3:] < 0, -row, row) / quaternion_length(row)


def from_scipy(rotation: "Rotation") -> Array:
    """The matrix, or matrices, of a SciPy `Rotation`."""
    from scipy.spatial.transform import Rotation

    if not isinstance(rotation, Rotation):
        raise InputError(f"so3.from_scipy takes a SciPy Rotation, not {type(rotation).__name__}")
    return _as_rotations(rotation.as_matrix())


def to_scipy(rotation: ArrayLike) -> "Rotation":
    """The same as a SciPy `Rotation`."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_matrix(_as_rotations(rotation))


def quaternion_length(quaternions: Array) -> Array:
    """The lengths (..., 1) to normalise by."""
    lengths: Array = np.linalg.norm(quaternions, axis=-1, keepdims=True)
    if (lengths == 0).any():
        raise InputError("a quaternion of four zeros is no rotation; the identity is (0, 0, 0, 1), as x, y, z, w")
    return lengths


def _quadratic(vector: Array, a: Array, b: Array) -> Array:
    skew = hat(vector)
    return np.eye(3) + a[..., None, None] * skew + b[..., None, None] * (skew @ skew)


def _as_twists(value: ArrayLike) -> Array:
    return as_batch(value, (3,), "a rotation vector")


def _as_rotations(value: ArrayLike) -> Array:
    return as_batch(value, (3, 3), "an so3 rotation matrix")


_group = Group(_as_twists, _as_rotations, exp, log, hat, vee, inverse, left_jacobian, left_jacobian_inverse)
bracket = _group.bracket
combine = _group.combine
distance = _group.distance
interpolate = _group.interpolate
mean = _group.mean
right_jacobian = _group.right_jacobian
right_jacobian_inverse = _group.right_jacobian_inverse
