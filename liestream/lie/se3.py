"""Rigid motions in space: 4x4 poses, whose twists are six numbers, angular (radians) first, then linear (metres).

Every function takes one element or any leading batch shape.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import scalar, series, so3
from liestream.lie.arrays import Array, apply, as_batch, homogeneous
from liestream.lie.group import EXPORTS, Group

if TYPE_CHECKING:
    from scipy.spatial.transform import RigidTransform
else:  # see EXPORTS
    __all__ = [*EXPORTS, "from_dual_quaternion", "from_scipy", "pose", "to_dual_quaternion", "to_scipy"]


def pose(xyz: ArrayLike = (0, 0, 0), rotvec: ArrayLike = (0, 0, 0)) -> Array:
    """The pose of a frame at `xyz` (metres) that is turned by the rotation vector `rotvec` (radians)."""
    return homogeneous(so3.exp(as_batch(rotvec, (3,), "rotvec")), as_batch(xyz, (3,), "xyz"))


def exp(twist: ArrayLike) -> Array:
    """The pose reached by following `twist` = (w, v) for unit time: so3.exp(w), at so3.left_jacobian(w) v."""
    vector = _as_twists(twist)
    if vector.ndim == 1:
        x, y, z, u, v, w = vector.tolist()
        first, second, third = series.scalar_ratios(x * x + y * y + z * z)
        a, b, c, d, e, f, g, h, i = scalar.quadratic(x, y, z, first, second)
        u, v, w = scalar.quadratic_times(x, y, z, second, third, u, v, w)
        return np.array((a, b, c, u, d, e, f, v, g, h, i, w, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)
    angular = vector[..., :3]
    return homogeneous(so3.exp(angular), apply(so3.left_jacobian(angular), vector[..., 3:]))


def log(pose: ArrayLike) -> Array:
    """The twist whose exp is `pose`, turning by at most pi."""
    matrix = _as_poses(pose)
    if matrix.ndim == 2:
        rows = matrix.tolist()
        x, y, z = scalar.rotation_vector(rows)
        ratio = series.scalar_cotangent_ratio(x * x + y * y + z * z)
        u, v, w = scalar.quadratic_times(x, y, z, -0.5, ratio, rows[0][3], rows[1][3], rows[2][3])
        return np.array((x, y, z, u, v, w))
    angular = so3.log(matrix[..., :3, :3])
    return np.concatenate([angular, apply(so3.left_jacobian_inverse(angular), matrix[..., :3, 3])], axis=-1)


def hat(twist: ArrayLike) -> Array:
    """The 4x4 matrix whose matrix exponential is exp(twist)."""
    vector = _as_twists(twist)
    matrix = homogeneous(so3.hat(vector[..., :3]), vector[..., 3:])
    matrix[..., 3, 3] = 0.0
    return matrix


def vee(matrix: ArrayLike) -> Array:
    """The inverse of `hat`."""
    return as_batch(matrix, (4, 4), "an se3 hat matrix")[..., (2, 0, 1, 0, 1, 2), (1, 2, 0, 3, 3, 3)]


def inverse(pose: ArrayLike) -> Array:
    """`b_from_a`, given `a_from_b`."""
    matrix = _as_poses(pose)
    if matrix.ndim == 2:
        (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = matrix.tolist()
        u, v, w = -a * x - d * y - g * z, -b * x - e * y - h * z, -c * x - f * y - i * z
        return np.array((a, d, g, u, b, e, h, v, c, f, i, w, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)
    back = matrix[..., :3, :3].mT
    return homogeneous(back, -apply(back, matrix[..., :3, 3]))


def adjoint(pose: ArrayLike) -> Array:
    """The 6x6 matrix that carries a twist from frame b to frame a, given `a_from_b`."""
    matrix = _as_poses(pose)
    if matrix.ndim == 2:
        (a, b, c, x), (d, e, f, y), (g, h, i, z), _ = matrix.tolist()
        return np.array((
            a, b, c, 0.0, 0.0, 0.0,
            d, e, f, 0.0, 0.0, 0.0,
            g, h, i, 0.0, 0.0, 0.0,
            y * g - z * d, y * h - z * e, y * i - z * f, a, b, c,
            z * a - x * g, z * b - x * h, z * c - x * i, d, e, f,
            x * d - y * a, x * e - y * b, x * f - y * c, g, h, i,
        )).reshape(6, 6)  # fmt: skip
    rotation = matrix[..., :3, :3]
    return _block_triangle(rotation, so3.hat(matrix[..., :3, 3]) @ rotation)


def left_jacobian(twist: ArrayLike) -> Array:
    """The 6x6 J such that exp(twist + d) = exp(J d) exp(twist) for a small d."""
    vector = _as_twists(twist)
    return _block_triangle(so3.left_jacobian(vector[..., :3]), _coupling(vector))


def left_jacobian_inverse(twist: ArrayLike) -> Array:
    """The inverse of `left_jacobian`, for angles below a full turn."""
    vector = _as_twists(twist)
    diagonal = so3.left_jacobian_inverse(vector[..., :3])
    return _block_triangle(diagonal, -diagonal @ _coupling(vector) @ diagonal)


def from_dual_quaternion(dual_quaternion: ArrayLike) -> Array:
    """The pose of eight numbers: the real part x, y, z, w, then the dual part. They are normalised first."""
    given = as_batch(dual_quaternion, (8,), "a dual quaternion")
    unit = given / so3.quaternion_length(given[..., :4])
    real, dual = unit[..., :3], unit[..., 4:7]
    translation = 2 * (unit[..., 3:4] * dual - unit[..., 7:] * real + np.cross(real, dual))
    return homogeneous(so3.from_quaternion(unit[..., :4]), translation)


def to_dual_quaternion(pose: ArrayLike) -> Array:
    """The unit dual quaternion: the real part x, y, z, w with w >= 0, then the dual part."""
    matrix = _as_poses(pose)
    real, half = so3.to_quaternion(matrix[..., :3, :3]), matrix[..., :3, 3] / 2
    dual_vector = real[..., 3:] * half + np.cross(half, real[..., :3])
    dual_scalar = -(half * real[..., :3]).sum(axis=-1, keepdims=True)
    return np.concatenate([real, dual_vector, dual_scalar], axis=-1)


def from_scipy(transform: "RigidTransform") -> Array:
    """The pose, or poses, of a SciPy `RigidTransform`."""
    from scipy.spatial.transform import RigidTransform

    if not isinstance(transform, RigidTransform):
        raise InputError(f"se3.from_scipy takes a SciPy RigidTransform, not {type(transform).__name__}")
    return _as_poses(transform.as_matrix())


def to_scipy(pose: ArrayLike) -> "RigidTransform":
    """The same as a SciPy `RigidTransform`."""
    from scipy.spatial.transform import RigidTransform

    return RigidTransform.from_matrix(_as_poses(pose))


def _coupling(twist: Array) -> Array:
    """The lower left block of the left Jacobian: the derivative of SO(3)'s along the linear part."""
    angular, linear = twist[..., :3], twist[..., 3:]
    angle = np.linalg.norm(angular, axis=-1)[..., None, None]
    along = (angular * linear).sum(axis=-1)[..., None, None]
    w, v = so3.hat(angular), so3.hat(linear)
    third, fourth = series.ratio3(angle), series.ratio4(angle)
    through_angle = (2 * fourth - third) * w + (3 * series.ratio5(angle) - fourth) * (w @ w)
    block: Array = series.ratio2(angle) * v + third * (w @ v + v @ w) + along * through_angle
    return block


def _block_triangle(diagonal: Array, lower_left: Array) -> Array:
    matrix = np.zeros((*diagonal.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = diagonal
    matrix[..., 3:, :3] = lower_left
    return matrix


def _as_twists(value: ArrayLike) -> Array:
    return as_batch(value, (6,), "an se3 twist")


def _as_poses(value: ArrayLike) -> Array:
    return as_batch(value, (4, 4), "an se3 pose")


_group = Group(_as_twists, _as_poses, exp, log, hat, vee, inverse, left_jacobian, left_jacobian_inverse)
bracket = _group.bracket
combine = _group.combine
distance = _group.distance
interpolate = _group.interpolate
mean = _group.mean
right_jacobian = _group.right_jacobian
right_jacobian_inverse = _group.right_jacobian_inverse
