"""Follows commands that another controller has already shaped, without smoothing them again."""

import math
from typing import Any

from liestream.messages import JointCommand, JointState
from liestream.motion.controller import Controller
from liestream.motion.joint_limits import JointLimits, Vector, braking_velocity
from liestream.motion.setpoint_tracking.joint_tracker import JointTracker
from liestream.robots.robot import Robot

_SETTLING = 0.04  # s, the time constant with which a small gap closes


class RelayTracker(JointTracker):
    """Feeds the command's velocity forward, and closes the position error that network jitter and loss leave."""

    def __init__(self, limits: JointLimits, period: float) -> None:
        super().__init__(limits, period)
        self._settling = max(_SETTLING, 3 * period)

    def velocities(self, target: JointCommand, age: float, q: Vector, dq: Vector) -> list[float]:
        """As `JointTracker.velocities`."""
        wanted = []
        for joint, (goal, velocity) in enumerate(zip(target.q.tolist(), target.dq.tolist(), strict=True)):
            gap = goal + (age - self._period) * velocity - q[joint]
            stoppable = braking_velocity(abs(gap), self._limits.usable_acceleration[joint], easing=0.0)
            wanted.append(velocity + math.copysign(min(abs(gap) / self._settling, stoppable), gap))
        return wanted


class RelayController(Controller):
    """A Controller with the same checks and guard. It does not compensate for lag, since the sender does."""

    def __init__(self, robot: Robot, period: float, first: JointState, *, speed: float, **options: Any) -> None:
        super().__init__(robot, period, first, speed=speed, **options)
        self._joints = RelayTracker(JointLimits.of(robot, first.q.tolist(), speed), period)

    def _lead(self, now: int, stamp: int) -> float:
        return (now - stamp) * 1e-9
