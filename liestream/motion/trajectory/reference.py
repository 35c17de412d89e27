"""A smooth reference that joins a moving target, and the feedback that keeps the command on it.

    reference = target + approach + correction
    rate = d(reference)/dt + gain * (reference - commanded)

The approach is the planned move across a large offset. The correction takes up the small step that each new estimate
of the target brings, so the approach keeps its shape and its time of arrival.

A step in a raw setpoint may be noise, and is spread out. A step in a filtered estimate is news of the target, and its
translation is taken up as quickly as the limits allow. The tool may turn a little meanwhile, so that the wrist helps.
"""

import math
from collections.abc import Callable, Iterable
from operator import add, sub

from liestream.lie.scalar import Rows
from liestream.messages import Profile
from liestream.motion.joint_limits import Vector
from liestream.motion.trajectory.approach import Approach, LimitsAlong
from liestream.motion.trajectory.quintic import PEAK_FOR_POSITION, PEAK_FOR_VELOCITY, REST, Quintic, State

_GAIN = 30.0  # 1/s, and at most 0.3 / period, so that the discrete loop does not ring
_CORRECTING, _CATCHING_UP = 0.5, 0.25  # shares of the acceleration, for corrections and for feedback
# The seconds over which a step of a filtered estimate's position is spread, at least. On a hand's motion it minimises
# error² + (0.002 s² acceleration)²: shorter follows more closely, and shakes more.
_PROMPT = 0.09
_SLIGHT, _RELAXED = 0.0003, 0.2  # A step below so many metres is not worth a jolt, and takes so many seconds.
# The multiple of the acceleration that the peak of such a step may reach before it is spread further. It exceeds one,
# because the peak is an upper bound and the wrist helps.
_STRETCHING = 2.0
_HORIZON = 0.35  # s. A filter moves its position by at most this times its change of velocity; the rest is a jump.
_FOLLOWED = 0.001  # s². A command within this times the acceleration of its reference is on it.


class Reference:
    """Works in any flat coordinates of one unit, in which the arm can accelerate by about `acceleration`.

    `smoothing` is, for each axis, the time in seconds over which a correction is spread.
    """

    def __init__(self, period: float, acceleration: float, smoothing: Vector) -> None:
        self._period, self._acceleration, self._smoothing = period, acceleration, smoothing
        self._gain = min(_GAIN, 0.3 / period)
        self._softening = self._gain**2 / (2.0 * _CATCHING_UP * acceleration)
        self.position: Vector = ()
        self.age = 0.0  # s since the last `retarget`
        self._axes: list[tuple[float, float, float, Quintic]] = []
        self._coupling: Rows = []
        self._approach: Approach | None = None
        self._approach_age = 0.0

    def retarget(
        self,
        target: list[State],
        commanded: Vector,
        tracking_error: Vector | None,
        profile: Profile,
        commanded_velocity: Callable[[], Vector],
        limits_along: LimitsAlong,
        coupling: Rows | None = None,
    ) -> None:
        """Takes a new target, with a state for each axis, keeping the reference's velocity and acceleration.

        The coordinates may have moved since the last call: `tracking_error` is in the former ones, or None to start
        afresh from the command. The two functions are called only to plan an approach.

        A `coupling` marks a filtered estimate of a pose, in three coordinates of rotation and three of position. It is
        the 3x3 rotation for a unit correction of position.
        """
        if tracking_error is None:
            offset = _difference(zip(commanded, commanded_velocity(), [0.0] * len(target), strict=True), target)
            corrections = None
        else:
            approach = self._approach.states(self._approach_age) if self._approach else [REST] * len(target)
            states = self._states(list(map(add, commanded, tracking_error)), approach)
            offset = _difference(states, target)
            corrections = _difference(offset, approach)
            if self._is_jump(corrections, filtered=bool(coupling)):
                corrections = None
                own = _difference(zip(commanded, commanded_velocity(), [s[2] for s in states], strict=True), target)
                # A reference that waits out of reach is kept, or each noisy estimate would start the arm anew.
                if math.hypot(*tracking_error) < _FOLLOWED * self._acceleration or _distance(own) < _distance(offset):
                    offset = own
        if corrections is None:
            self._approach, self._approach_age = Approach(offset, profile, limits_along, min(self._smoothing)), 0.0
            corrections = [REST] * len(target)
        self._coupling, durations = coupling or [], self._smoothing
        if coupling:
            turning, moving = corrections[:3], corrections[3:]
            corrections = _difference(turning, self._coupled(moving)) + moving
            durations = [*durations[:3], *[self._prompt_duration(moving)] * 3]
        self._axes = [
            (p, v, 0.5 * a, Quintic(*correction, duration))
            for (p, v, a), correction, duration in zip(target, corrections, durations, strict=True)
        ]
        self.position, self.age = [goal[0] + gap[0] for goal, gap in zip(target, offset, strict=True)], 0.0

    def advance(self, commanded: Vector) -> list[float]:
        """Moves the reference on by a period, and returns the velocity that takes the command along."""
        period, before = self._period, self.position
        self.age = t = self.age + period
        left = [axis[3].position(t) for axis in self._axes]
        for i, (a, b, c) in enumerate(self._coupling):
            left[i] += a * left[3] + b * left[4] + c * left[5]
        after = [p + t * (v + t * half_a) + x for (p, v, half_a, _), x in zip(self._axes, left, strict=True)]
        if self._approach:
            self._approach_age += period
            after = list(map(add, after, self._approach.positions(self._approach_age)))
            if self._approach_age >= self._approach.duration:
                self._approach = None
        self.position = after
        # Far from the reference the gain falls, so that the arm never closes in faster than it can brake.
        gain = self._gain / math.sqrt(1.0 + self._softening * math.dist(before, commanded))
        return [(new - old) / period + gain * (old - at) for new, old, at in zip(after, before, commanded, strict=True)]

    def target_velocity(self) -> list[float]:
        """The target's own part of the last velocity from `advance`."""
        return [v + half_a * (2.0 * self.age - self._period) for _, v, half_a, _ in self._axes]

    def tracking_error(self, commanded: Vector) -> list[float]:
        """The reference less the command."""
        return list(map(sub, self.position, commanded))

    def _states(self, positions: Vector, approach: list[State]) -> list[State]:
        left = [axis[3].state(self.age) for axis in self._axes]
        extras = zip(left, self._coupled(left[3:]) + [REST] * 3 if self._coupling else [REST] * len(left), strict=True)
        return [
            (p, v + 2.0 * half_a * self.age + x[1] + y[1] + z[1], 2.0 * half_a + x[2] + y[2] + z[2])
            for p, (_, v, half_a, _), (x, y), z in zip(positions, self._axes, extras, approach, strict=True)
        ]

    def _coupled(self, moving: list[State]) -> list[State]:
        """The rotation that goes with these corrections of position."""
        (p, v, a), (q, w, b), (r, u, c) = moving
        return [(x * p + y * q + z * r, x * v + y * w + z * u, x * a + y * b + z * c) for x, y, z in self._coupling]

    def _prompt_duration(self, moving: list[State]) -> float:
        p, v, _ = (math.hypot(*column) for column in zip(*moving, strict=True))
        longest, slight = max(self._smoothing), 1.0 / (1.0 + ((p + _PROMPT * v) / _SLIGHT) ** 2)
        p, v, most = PEAK_FOR_POSITION * p, PEAK_FOR_VELOCITY * v, _STRETCHING * self._acceleration
        feasible = (v + math.sqrt(v * v + 4.0 * most * p)) / (2.0 * most)
        return min(max(feasible, _PROMPT + slight * (_RELAXED - _PROMPT)), longest)

    def _is_jump(self, corrections: list[State], filtered: bool) -> bool:
        """Whether these corrections would take so much acceleration that they need an approach."""
        steps = [(abs(p), abs(v)) for p, v, _ in corrections]
        if filtered:
            steps = [(max(p - _HORIZON * v, 0.0), 0.0) for p, v in steps]
        pairs = zip(steps, self._smoothing, strict=True)
        peak = math.hypot(*[(PEAK_FOR_POSITION * p / t + PEAK_FOR_VELOCITY * v) / t for (p, v), t in pairs])
        return peak > (1.0 if filtered else _CORRECTING) * self._acceleration


def _difference(states: Iterable[State], others: list[State]) -> list[State]:
    return [(p - x, v - y, a - z) for (p, v, a), (x, y, z) in zip(states, others, strict=True)]


def _distance(offset: list[State]) -> float:
    return math.hypot(*[state[0] for state in offset])
