"""The jerk limiter: turns wanted joint velocities into steps that keep every limit.

Velocity, acceleration and jerk are the finite differences of the positions, so the limits hold at any period.
"""

from math import sqrt
from operator import sub

from liestream.motion.joint_limits import JointLimits, Vector, peak_ratio

Commanded = tuple[list[float], list[float], list[float]]  # positions, velocities, accelerations

_ROUNDING = 1e-9  # rad or m


class JerkLimiter:
    """Holds no state. Each step ends where braking stays within the position limits, so a next step always exists."""

    def __init__(self, limits: JointLimits, period: float) -> None:
        self._limits, self._period = limits, period
        self._joints = []
        for lower, upper, v, a, j in zip(
            limits.lower, limits.upper, limits.velocity, limits.acceleration, limits.jerk, strict=True
        ):
            longest = self._stopping_distance(v, a, a, j) + _ROUNDING
            self._joints.append((a, j * period, lower + longest, upper - longest))

    def advance(self, motion: Commanded, wanted: Vector, synchronised: bool = True) -> Commanded:
        """The motion one period later, as near to the finite velocities `wanted` as the limits allow.

        `synchronised` joints reach their wanted velocities at the same time, which keeps the direction of the motion.
        Otherwise each does so as soon as it can.
        """
        period, limits = self._period, self._limits
        positions, velocities, accelerations = motion
        if peak_ratio(wanted, limits.velocity) > 1.0:
            wanted = [min(max(goal, -limit), limit) for goal, limit in zip(wanted, limits.velocity, strict=True)]
        time = peak_ratio(list(map(sub, wanted, velocities)), limits.acceleration)
        new_positions: list[float] = []
        new_velocities, new_accelerations = [], []
        for q, v, a, goal, (max_a, change, low, high) in zip(
            positions, velocities, accelerations, wanted, self._joints, strict=True
        ):
            new_a, new_v = (goal - v) / period, goal
            if time > period or not (-change <= new_a <= change and -change <= new_a - a <= change):
                share = abs(goal - v) / time if synchronised and time > period else max_a
                new_v, new_a = self._towards(v, a, goal, share, change)
            if not low < q + new_v * period < high:
                new_v, new_a = self._stoppable(len(new_positions), q, v, a, new_v, new_a)
            new_positions.append(q + new_v * period)
            new_velocities.append(new_v)
            new_accelerations.append(new_a)
        return new_positions, new_velocities, new_accelerations

    def advance_in_line(self, motion: Commanded, wanted: Vector) -> Commanded:
        """As `advance`, but the velocities and accelerations change as vectors, so a combination of joints that is to
        stay zero does. It eases in with half the jerk, and keeps only the limits of acceleration and jerk.
        """
        period, limits = self._period, self._limits
        positions, velocities, accelerations = motion
        gap = list(map(sub, wanted, velocities))
        change = 0.5 * period / max(peak_ratio(gap, limits.jerk), 1e-30)  # in gaps a second
        steps = int((sqrt(1.0 + 8.0 / (period * change)) - 1.0) / 2.0)
        time = max(peak_ratio(gap, limits.acceleration), 1.0 / (1.0 / period / (steps + 1) + change * steps / 2.0))
        changes = [each / time - a for each, a in zip(gap, accelerations, strict=True)]
        excess = max(peak_ratio(changes, limits.jerk) / period, 1.0)
        new_a = [a + each / excess for a, each in zip(accelerations, changes, strict=True)]
        arrives = excess == 1.0 and time <= period
        new_v = list(wanted) if arrives else [v + a * period for v, a in zip(velocities, new_a, strict=True)]
        return [q + v * period for q, v in zip(positions, new_v, strict=True)], new_v, new_a

    def _towards(self, v: float, a: float, goal: float, max_a: float, change: float) -> tuple[float, float]:
        """The next velocity and acceleration towards `goal`; `a` may reach `max_a` and alter by `change` a step."""
        period, gap = self._period, abs(goal - v)
        # The acceleration that, wound down over `steps` further steps, just closes the gap.
        steps = int((sqrt(1.0 + 8.0 * gap / (period * change)) - 1.0) / 2.0)
        size = min(gap / period / (steps + 1) + change * steps / 2.0, max_a)
        new_a = min(max(size if goal > v else -size, a - change), a + change)
        return (goal if new_a == (goal - v) / period else v + new_a * period), new_a

    def _stoppable(self, joint: int, q: float, v: float, a: float, new_v: float, new_a: float) -> tuple[float, float]:
        """The proposed velocity and acceleration if the joint can still stop after them, else those that brake it."""
        limits, new_q = self._limits, q + new_v * self._period
        max_a, jerk = limits.acceleration[joint], limits.jerk[joint]
        for sign, room in ((1.0, limits.upper[joint] - new_q), (-1.0, new_q - limits.lower[joint])):
            distance = self._stopping_distance(sign * new_v, sign * new_a, max_a, jerk)
            if room < (distance + _ROUNDING if distance else 0.0):
                return self._towards(v, a, 0.0, max_a, jerk * self._period)
        return new_v, new_a

    def _stopping_distance(self, v: float, a: float, max_a: float, jerk: float) -> float:
        """An upper bound on how far a joint that brakes from now on travels in the positive direction."""
        rising = max(a, 0.0) / jerk
        peak = max(v + 0.5 * jerk * rising * rising, 0.0)
        return peak * (rising + 0.5 * peak / max_a + 0.5 * max_a / jerk + self._period)
