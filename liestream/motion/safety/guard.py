"""The guard, which keeps every command to an arm within the limits of position, velocity, acceleration and jerk."""

import math

from liestream.errors import Fault
from liestream.motion.joint_limits import JointLimits, Vector, peak_ratio
from liestream.motion.trajectory.jerk_limiter import Commanded, JerkLimiter

# A third difference rounds by about 1e-15 |q|, against a bound of 2e-8 rad at 1 kHz and 20 rad/s³. This allows for
# that up to |q| = 1e4 rad, which an endless joint can reach.
_TOLERANCE = 1.0005


class Guard:
    """The safety guard. It holds the commanded `q`, `dq`, `ddq`, from rest at `start`, and advances them by `period` s.

    A `JerkLimiter` makes each step. The guard then checks it independently, by backward differences D of the positions:

        lower <= q <= upper,  |D q| <= velocity period,  |D² q| <= acceleration period²,  |D³ q| <= jerk period³
    """

    def __init__(self, limits: JointLimits, period: float, start: Vector) -> None:
        self._names, self._limiter = limits.names, JerkLimiter(limits, period)
        self._velocity, self._gain = limits.velocity, period * peak_ratio(limits.acceleration, limits.velocity)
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

    @property
    def load(self) -> float:
        """A bound, of at most 1, on the share of a limit of speed that the next step can use."""
        return min(peak_ratio(self.dq, self._velocity) + self._gain, 1.0)

    def move(self, wanted: Vector, synchronised: bool = True) -> None:
        """Steps towards the joint velocities `wanted`. Raises Fault, and stays as it was, if that cannot be done.

        `synchronised` joints change velocity in proportion, which keeps the path; otherwise each is as quick as it can.
        """
        if not math.isfinite(sum(wanted)):
            raise Fault(f"the wanted joint velocities are not finite: {dict(zip(self._names, wanted, strict=True))}")
        self._take(self._limiter.advance((self.q, self.dq, self.ddq), wanted, synchronised))

    def brake(self) -> None:
        """Steps towards rest, as hard as the limits allow."""
        self._commit(self._limiter.advance((self.q, self.dq, self.ddq), self._still))

    def stand(self) -> None:
        """Takes the arm to be at rest at its last command, as it is once commands have stopped coming."""
        self.dq, self.ddq, self._earlier = self._still, self._still, (self.q, self.q)

    def _take(self, motion: Commanded) -> None:
        self._check(motion[0])
        self._commit(motion)

    def _commit(self, motion: Commanded) -> None:
        self._earlier = self.q, self._earlier[0]
        self.q, self.dq, self.ddq = motion

    def _check(self, positions: Vector) -> None:
        for name, q0, q1, q2, q3, (lower, upper, max_first, max_second, max_third) in zip(
            self._names, positions, self.q, *self._earlier, self._bounds, strict=True
        ):
            first, before = q0 - q1, q1 - q2
            second = first - before
            if not lower <= q0 <= upper:
                violated = "position"
            elif not -max_first <= first <= max_first:
                violated = "velocity"
            elif not -max_second <= second <= max_second:
                violated = "acceleration"
            elif not -max_third <= second - before + (q2 - q3) <= max_third:
                violated = "jerk"
            else:
                continue
            raise Fault(f"the guard refused a command beyond the {violated} limit of {name}")
