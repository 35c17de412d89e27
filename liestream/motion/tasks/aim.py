"""Pointing an axis at a target, and keeping a target inside a cone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Array, register_message
from liestream.motion.tasks.controls import require_positive
from liestream.motion.tasks.frames import FrameTask, as_direction, frame_and_target
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Rows

_TINY = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class _AxisTask(FrameTask):
    axis: ArrayLike = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "axis", as_direction(self.axis, f"{self.name}: axis"))

    @cached_property
    def _basis(self) -> Array:
        """Columns: two directions across the axis, and the axis."""
        axis = np.asarray(self.axis, float)
        across = so3.hat(axis)[:, int(np.argmin(np.abs(axis)))]
        across = across / math.hypot(*across.tolist())
        return np.array([across, so3.hat(axis).dot(across), axis]).T

    def _line_of_sight(self, at: Situation, direction: ArrayLike | None = None) -> Rows:
        """The vector to the target, or a fixed direction, in the frame's `_basis`."""
        pose, jacobian, target, twist = frame_and_target(self, at)
        back = pose[:3, :3].dot(self._basis).T
        if direction is not None:
            return Rows(back.dot(direction), back.dot(so3.hat(direction)).dot(jacobian[:3]))
        vector = target[:3, 3] - pose[:3, 3]
        change = so3.hat(vector).dot(jacobian[:3]) - jacobian[3:]
        return Rows(back.dot(vector), back.dot(change), None if twist is None else back.dot(twist[3:]))


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class Aim(_AxisTask):
    """Points the frame's `axis` at the target, or along `direction` if that is given, as for a level tray.

    Its two rows are the angle that is left, in radians, split across the axis. The turn about the axis is free.
    """

    direction: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.direction is not None:
            object.__setattr__(self, "direction", as_direction(self.direction, f"{self.name}: direction"))

    def rows(self, at: Situation) -> Rows:
        """e = angle (x, y) / |(x, y)| for the vector (x, y, z) to the target, with z along the axis."""
        sight = self._line_of_sight(at, self.direction)
        c, s, side, z = _polar(sight.error)
        angle, squared = math.atan2(side, z), side * side + z * z
        along, inwards = z / squared, -side / squared
        around = angle / side if z > 0 else angle / max(side, -0.01 * z)  # from straight behind, any way round will do
        mixed = (along - around) * c * s
        slope = [
            [along * c * c + around * s * s, mixed, inwards * c],
            [mixed, along * s * s + around * c * c, inwards * s],
        ]
        return _chained([angle * c, angle * s], slope, sight)


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class FieldOfView(_AxisTask):
    """Keeps the target in a cone about `axis` with the full `opening` (rad), from `near` to `far` metres away.

    Its three rows are the angle beyond the cone, and the metres short of `near` and beyond `far`.
    """

    one_sided: ClassVar[bool] = True

    opening: float
    near: float = 0.0
    far: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "opening", "far")
        require_positive(self, "near", or_zero=True)
        if self.opening >= 2 * math.pi or self.near >= self.far:
            raise InputError(f"{self.name}: opening is in radians, below 2 pi, and near is less than far")

    def rows(self, at: Situation) -> Rows:
        """e = (angle off the axis - opening / 2, near - distance, distance - far). Occlusion is ignored."""
        sight = self._line_of_sight(at)
        c, s, side, z = _polar(sight.error)
        length = math.hypot(side, z)
        outwards = [c * side / length, s * side / length, z / length]
        slope = [[x / length**2 for x in (c * z, s * z, -side)], [-x for x in outwards], outwards]
        return _chained([math.atan2(side, z) - self.opening / 2, self.near - length, length - self.far], slope, sight)


def _polar(vector: Array) -> tuple[float, float, float, float]:
    """The cosine and sine of the bearing about the axis, and the distances across and along it."""
    x, y, z = vector.tolist()
    side = math.hypot(x, y)
    return (x / side, y / side, side, z) if side > _TINY else (1.0, 0.0, _TINY, z if abs(z) > _TINY else 1.0)


def _chained(error: list[float], slope: list[list[float]], inner: Rows) -> Rows:
    outer = np.array(slope)
    return Rows(np.array(error), outer.dot(inner.jacobian), None if inner.drift is None else outer.dot(inner.drift))
