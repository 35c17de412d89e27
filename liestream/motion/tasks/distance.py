"""The least and the greatest distance between a frame's origin and a target."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from liestream.messages import register_message
from liestream.motion.tasks.controls import require_positive
from liestream.motion.tasks.frames import FrameTask, frame_and_target
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Rows


@dataclass(frozen=True, kw_only=True, eq=False)
class _Distance(FrameTask):
    one_sided: ClassVar[bool] = True
    _sign: ClassVar[float]

    distance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "distance", or_zero=True)

    def rows(self, at: Situation) -> Rows:
        """One row, in metres: e = ±(|p - p_target| - distance)."""
        pose, jacobian, target, twist = frame_and_target(self, at)
        apart = pose[None, :3, 3] - target[:3, 3]
        length = math.hypot(*apart[0].tolist())
        gradient = apart * (self._sign / length) if length else np.array([[0.0, 0.0, self._sign]])
        error = np.array([self._sign * (length - self.distance)])
        return Rows(error, gradient.dot(jacobian[3:]), None if twist is None else -gradient.dot(twist[3:]))


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class MinDistance(_Distance):
    """Keeps the frame's origin at least `distance` metres from the target."""

    _sign: ClassVar[float] = -1.0


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class MaxDistance(_Distance):
    """Keeps the frame's origin at most `distance` metres from the target."""

    _sign: ClassVar[float] = 1.0
