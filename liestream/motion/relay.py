"""Follows commands that another controller has already shaped, without smoothing them again."""

import math

from liestream.messages import JointCommand, JointState
from liestream.motion.controller import Controller
from liestream.motion.joint_limits import JointLimits, Vector, closing_speed
from liestream.motion.tracking.joint_tracker import JointTracker
from liestream.robots.robot import Robot

_SETTLING = 0.04  # s, the time constant with which a small gap closes


class RelayTracker(JointTracker):
    """Takes the command's own velocity, and closes what jitter and loss leave between it and the arm."""

    def __init__(self, limits: JointLimits, period: float) -> None:
        super().__init__(limits, period)
        self._settling = max(_SETTLING, 3 * period)

    def velocities(self, target: JointCommand, age: float, q: Vector, dq: Vector) -> list[float]:
        """As `JointTracker.velocities`."""
        wanted = []
        for joint, (goal, velocity) in enumerate(zip(target.q.tolist(), target.dq.tolist(), strict=True)):
            gap = goal + (age - self._period) * velocity - q[joint]
            stoppable = closing_speed(abs(gap), self._limits.usable_acceleration[joint], easing=0.0)
            wanted.append(velocity + math.copysign(min(abs(gap) / self._settling, stoppable), gap))
        return wanted


class RelayController(Controller):
    """The same checks and guard. It does not lead by the arm's lag, since the sender does."""

    def __init__(self, robot: Robot, period: float, first: JointState, *, speed: float, follows: bool) -> None:
        super().__init__(robot, period, first, speed=speed, follows=follows)
        self._joints = RelayTracker(JointLimits.of(robot, first.q.tolist(), speed), period)

    def _lead(self, now: int, stamp: int) -> float:
        return (now - stamp) * 1e-9
