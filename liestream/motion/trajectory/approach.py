"""A planned move that takes an offset of any dimension to zero."""

import math
from collections.abc import Callable, Sequence
from operator import mul

from liestream.messages import Profile
from liestream.motion.joint_limits import PathLimits, Vector
from liestream.motion.trajectory import profiles
from liestream.motion.trajectory.quintic import PEAK_FOR_VELOCITY, Quintic, State

LimitsAlong = Callable[[Vector], PathLimits]  # from a unit direction


class Approach:
    """Goes straight from `start`, a state for each axis, so that all axes arrive together.

    Motion that does not lead to the goal decays on a separate, shorter quintic. One long quintic would carry it far off
    the line.
    """

    def __init__(
        self, start: Sequence[State], profile: Profile, limits_along: LimitsAlong, min_duration: float
    ) -> None:
        offset, velocity, acceleration = zip(*start, strict=True)
        distance, self._direction = _split(offset)
        along_v, along_a = (sum(map(mul, self._direction, vector)) for vector in (velocity, acceleration))
        if along_v > 0.0 and profile == "minimum-jerk":
            along_v = along_a = 0.0
        self._line = profiles.plan(profile, (distance, along_v, along_a), limits_along(self._direction), min_duration)

        lateral = [(v - along_v * n, a - along_a * n) for n, (_, v, a) in zip(self._direction, start, strict=True)]
        drift, heading = _split([v for v, _ in lateral])
        settling = max(PEAK_FOR_VELOCITY * drift / limits_along(heading).acceleration, min_duration)
        self._lateral = [Quintic(0.0, v, a, settling) for v, a in lateral]
        self.duration = max(self._line.duration, settling)

    def positions(self, t: float) -> list[float]:
        distance = self._line.state(t)[0]
        return [distance * n + lateral.position(t) for n, lateral in zip(self._direction, self._lateral, strict=True)]

    def states(self, t: float) -> list[State]:
        p, v, a = self._line.state(t)
        laterals = (lateral.state(t) for lateral in self._lateral)
        return [(p * n + x, v * n + y, a * n + z) for n, (x, y, z) in zip(self._direction, laterals, strict=True)]


def _split(vector: Vector) -> tuple[float, list[float]]:
    """The length and the unit direction, which for a zero vector is the first axis."""
    length = math.hypot(*vector)
    if length < 1e-12:
        return 0.0, [1.0] + [0.0] * (len(vector) - 1)
    return length, [x / length for x in vector]
