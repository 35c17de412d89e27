"""Joint velocities that make the arm follow a JointCommand given as a setpoint."""

import math

from liestream.messages import JointCommand
from liestream.motion.joint_limits import JointLimits, PathLimits, Vector, peak_ratio
from liestream.motion.trajectory.quintic import State
from liestream.motion.trajectory.reference import Reference

_SMOOTHING = 0.15  # s, over which the step from one setpoint to the next is spread
_STREAMING = 0.06  # s. Setpoints this close together are a trajectory, whose acceleration is fed forward.
_PLANNED = 0.95  # the share of the limits that an approach takes


class JointTracker:
    """Approaches the setpoint on a minimum-jerk line in joint space, and moves with its velocity."""

    def __init__(self, limits: JointLimits, period: float) -> None:
        self.limited: str | None = None
        self._limits, self._period = limits, period
        self._reference = Reference(period, min(limits.usable_acceleration), [_SMOOTHING] * len(limits.names))
        self._target: JointCommand | None = None
        self._acceleration_left = math.inf

    def release(self) -> None:
        """Forgets the setpoint, so that the next one is approached from wherever the arm then is."""
        self._target = None

    def velocities(self, target: JointCommand, age: float, q: Vector, dq: Vector) -> list[float]:
        """The joint velocities for the period after the command `q`, `dq`, ending `age` s after the target's stamp."""
        if target is not self._target or self._acceleration_left <= 0:  # a trajectory that breaks off must not speed on
            self._retarget(target, age - self._period, q, dq)
        self._acceleration_left -= self._period
        self.limited = None
        wanted = self._reference.advance(q)
        for joint, position in enumerate(q):
            low, high = self._limits.velocity_bounds(joint, position)
            if not low <= wanted[joint] <= high:
                wanted[joint] = min(max(wanted[joint], low), high)
                if abs(wanted[joint]) < self._limits.velocity[joint]:
                    self.limited = f"at the limit of {self._limits.names[joint]}"
        excess = max(peak_ratio(wanted, self._limits.velocity), 1.0)
        return [v / excess for v in wanted]

    def _retarget(self, target: JointCommand, age: float, q: Vector, dq: Vector) -> None:
        tracking_error = self._reference.tracking_error(q) if self._target else None
        before, self._target, velocity = self._target or target, target, target.dq.tolist()
        gap = (target.stamp - before.stamp) * 1e-9
        acceleration, self._acceleration_left = [0.0] * len(velocity), math.inf
        if 0 < gap <= _STREAMING:
            changes = zip((target.dq - before.dq).tolist(), self._limits.usable_acceleration, strict=True)
            acceleration = [min(max(change / gap, -most), most) for change, most in changes]
            self._acceleration_left = _STREAMING
        states: list[State] = [
            (p + age * (v + age * a / 2), v + age * a, a)
            for p, v, a in zip(target.q.tolist(), velocity, acceleration, strict=True)
        ]

        def limits_along(direction: Vector) -> PathLimits:
            return self._limits.along([x / _PLANNED for x in direction], velocity)

        self._reference.retarget(states, q, tracking_error, "minimum-jerk", lambda: dq, limits_along)
