"""Joint-space tasks: a posture, and the joint limits."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.messages import JointCommand, JointState, register_message
from liestream.motion.tasks.controls import Control, Limit, require_positive
from liestream.motion.tasks.frames import is_stream
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Priority, Rows, Task

_ENDLESS = -1e6  # the error of a joint without limits


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class JointPosition(Task):
    """A row a joint, in radians or metres. `target` is an array, a JointState, a JointCommand or a stream of these.

    A message's velocity is fed forward.
    """

    target: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_stream(self.target) or isinstance(self.target, JointState | JointCommand)):
            target = as_floats(self.target, f"{self.name}: target").copy()
            if target.ndim != 1 or not math.isfinite(target.sum()):
                raise InputError(f"{self.name}: target is one finite number a joint, not {self.target!r}")
            object.__setattr__(self, "target", target)

    def rows(self, at: Situation) -> Rows:
        """e = q - target."""
        target, drift = self.target, None
        if isinstance(target, JointState | JointCommand):
            drift = -target.dq
            target = target.q + (at.now - target.stamp) * 1e-9 * target.dq
        elif is_stream(target):
            raise InputError(f"the target of {self.name} is a stream; pass the task through op.objective")
        if len(target) != len(at.q):
            raise InputError(f"{self.name}: the target has {len(target)} numbers, and the robot {len(at.q)} joints")
        return Rows(at.q - target, _identity(len(target)), drift)


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class JointLimits(Task):
    """A row a joint: how far it is within `margin` (rad or m) of its nearer limit."""

    one_sided: ClassVar[bool] = True

    priority: Priority = "safety"
    control: Control = Limit(max_rate=10.0)  # noqa: RUF009
    margin: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "margin", or_zero=True)

    def rows(self, at: Situation) -> Rows:
        """e = margin + max(q - upper, lower - q)."""
        robot = at.body.robot
        above, below = at.q - robot.upper, robot.lower - at.q
        error = np.maximum(np.maximum(above, below), _ENDLESS) + self.margin
        signs = np.subtract(above > below, above < below, dtype=float)
        return Rows(error, _identity(robot.dof) * signs, labels=robot.joint_names)

    def _may_violate(self, at: Situation, rows: Rows, step: Array) -> bool:
        """The error is linear in q, so the Jacobian predicts it."""
        return False


@cache
def _identity(size: int) -> Array:
    identity = np.eye(size)
    identity.flags.writeable = False
    return identity
