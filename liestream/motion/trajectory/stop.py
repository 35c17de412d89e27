"""A stop of all joints together, in closed form, so that its whole path can be checked before it is needed."""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, sqrt

import numpy as np

from liestream.messages import Array
from liestream.motion.joint_limits import JointLimits, peak_ratio
from liestream.motion.trajectory.jerk_limiter import Commanded


class Stop:
    """The stop from a `motion` that is not at rest, in steps of `period` s, within the limits of acceleration and jerk.

    The accelerations ramp from a to A in n1 steps, stay for n2, and ramp to zero in n3. The velocities end at zero if

        A = -(v + a (n1 - 1) period / 2) / (((n1 + n3) / 2 + n2) period)

    After the first ramp, which takes `ramp` seconds, the path is a straight line in joint space that takes `rest`.
    """

    def __init__(self, limits: JointLimits, period: float, motion: Commanded) -> None:
        self._motion, self._period = motion, period
        _, v, a = motion
        unwinding = peak_ratio(a, limits.jerk)
        fastest = [abs(x) + 0.5 * unwinding * abs(y) for x, y in zip(v, a, strict=True)]
        by_jerk = peak_ratio(fastest, limits.jerk)
        rise = by_jerk / max(peak_ratio(fastest, limits.acceleration), sqrt(by_jerk), period)
        first, last = max(ceil((unwinding + rise) / period), 1), max(ceil(rise / period), 1)
        rise = max(min(last * period, first * period - unwinding), rise, 1e-9 * period)
        half = 0.5 * (first - 1) * period
        ahead = [x + half * y for x, y in zip(v, a, strict=True)]
        needed = max(peak_ratio(ahead, limits.acceleration), peak_ratio(ahead, limits.jerk) / rise)
        held = max(ceil(needed / period - 0.5 * (first + last)), 0)
        rate = -1.0 / ((0.5 * (first + last) + held) * period)
        self.braking, self._counts = [rate * x for x in ahead], (first, held, last)
        self.ramp, self.rest = first * period, (held + last) * period

    def hulls(self) -> Array:
        """Nine rows: five displacements whose convex hull holds the path, then four velocities that hold the ramp's.

        They are Bézier control points. The fourth displacement and the last velocity are those at the ramp's end.
        """
        hulls: Array = _hull_weights(*self._counts, self._period).dot((*self._motion[1:], self.braking))
        return hulls

    def steps(self) -> Iterator[Commanded]:
        """The motion after each period, up to rest."""
        (q, v, start), (first, held, last), period = self._motion, self._counts, self._period
        for step in range(1, first + held + last + 1):
            fading, share = max(1.0 - step / first, 0.0), min(step / first, (first + held + last - step) / last, 1.0)
            a = [fading * x + share * y for x, y in zip(start, self.braking, strict=True)]
            v = [x + period * y if step < first + held + last - 1 else 0.0 for x, y in zip(v, a, strict=True)]
            q = [x + period * y for x, y in zip(q, v, strict=True)]
            yield q, v, a


@lru_cache(maxsize=4096)
def _hull_weights(first: int, held: int, last: int, period: float) -> Array:
    """The rows of `hulls` as weights of v, a and A. During the ramp, the steps lie on polynomials in their number k."""

    def weights(of_v: float, of_a: float, of_jerk: float) -> tuple[float, float, float]:
        return of_v, period * (of_a - of_jerk / first), period * of_jerk / first

    def position(k: float, ahead: float) -> tuple[float, ...]:
        """The displacement after k steps, continued along its tangent for `ahead` more."""
        cubic = (k * (k + 1) * (k + 2) + ahead * (3 * k * k + 6 * k + 2)) / 6
        return tuple(period * x for x in weights(k + ahead, k * (k + 1) / 2 + ahead * (k + 0.5), cubic))

    def velocity(k: float, ahead: float) -> tuple[float, ...]:
        return weights(1.0, k + ahead, k * (k + 1) / 2 + ahead * (k + 0.5))

    end, quarter = position(first, 0), (first - 1) / 4
    onward = period**2 * (held * (held + last - 2) / 2 + (last - 1) * (last - 2) / 6)
    path = position(0, 0), position(0, first / 3), position(first, -first / 3), end, (*end[:2], end[2] - onward)
    return np.array([*path, velocity(1, 0), velocity(1, quarter), velocity(first, -quarter), velocity(first, 0)])
