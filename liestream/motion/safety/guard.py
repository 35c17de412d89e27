"""The guard through which every command to an arm passes."""

import math

from liestream.errors import Fault
from liestream.motion.joint_limits import JointLimits, Vector
from liestream.motion.trajectory.jerk_limiter import Commanded, Limiter

_TOLERANCE = 1.0005  # for the rounding of a third difference


class Guard:
    """Holds the commanded state, from rest at `start`, and advances it by one `period` (s) at a time.

    A `Limiter` makes each step. The guard then checks the positions alone, by finite differences of its own.
    """

    def __init__(self, limits: JointLimits, period: float, start: Vector) -> None:
        self._names, self._limiter = limits.names, Limiter(limits, period)
        self._still = [0.0] * len(start)
        self.q, self.dq, self.ddq = list(start), self._still, self._still
        self._earlier = self.q, self.q
        self._bounds = [
            (lower, upper, _TOLERANCE * v * period, _TOLERANCE * a * period**2, _TOLERANCE * j * period**3)
            for lower, upper, v, a, j in zip(
                limits.lower, limits.upper, limits.velocity, limits.acceleration, limits.jerk, strict=True
            )
        ]

    @property
    def at_rest(self) -> bool:
        """Whether the commanded velocity and acceleration are zero."""
        return not (any(self.dq) or any(self.ddq))

    def move(self, wanted: Vector, together: bool = True) -> None:
        """Steps towards the joint velocities `wanted`. Raises Fault, and stays as it was, if that cannot be done.

        With `together` the joints change speed in proportion, which keeps the path; without, each as fast as it can.
        """
        if not math.isfinite(sum(wanted)):
            raise Fault(f"the wanted joint velocities are not finite: {dict(zip(self._names, wanted, strict=True))}")
        motion = self._limiter.advance((self.q, self.dq, self.ddq), wanted, together)
        self._check(motion[0])
        self._commit(motion)

    def brake(self) -> None:
        """Steps towards rest, as hard as the limits allow."""
        self._commit(self._limiter.advance((self.q, self.dq, self.ddq), self._still))

    def _commit(self, motion: Commanded) -> None:
        self._earlier = self.q, self._earlier[0]
        self.q, self.dq, self.ddq = motion

    def _check(self, positions: Vector) -> None:
        for name, q0, q1, q2, q3, (lower, upper, most_first, most_second, most_third) in zip(
            self._names, positions, self.q, *self._earlier, self._bounds, strict=True
        ):
            first, before = q0 - q1, q1 - q2
            second = first - before
            if not lower <= q0 <= upper:
                broken = "position"
            elif not -most_first <= first <= most_first:
                broken = "velocity"
            elif not -most_second <= second <= most_second:
                broken = "acceleration"
            elif not -most_third <= second - before + (q2 - q3) <= most_third:
                broken = "jerk"
            else:
                continue
            raise Fault(f"the guard refused a command beyond the {broken} limit of {name}")
