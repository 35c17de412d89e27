"""The four profiles, each of which takes a distance to zero along a line."""

import math
from contextlib import suppress

import numpy as np
import ruckig

from liestream.messages import Profile
from liestream.motion.joint_limits import Pace
from liestream.motion.trajectory.quintic import PEAK_FOR_POSITION, PEAK_FOR_VELOCITY, REST, Quintic, State

_RAMP = 0.2  # s, the shortest ramp of a trapezoid to full speed
_ROUNDING = 0.1  # s, in which an S-ramp builds its acceleration
_CONSTANT_RAMPS = 0.1  # the most of the way that the constant profile spends starting and stopping

_STRETCHES = 2.0 ** (np.arange(-24, 33) / 16)
# The velocity, acceleration and jerk over the unit quintics that start with a unit position, velocity or acceleration.
_SHAPES = np.array(
    [
        [
            np.polynomial.Polynomial(Quintic(p, v, a, 1.0).coefficients).deriv(n)(np.linspace(0, 1, 25))
            for n in (1, 2, 3)
        ]
        for p, v, a in np.eye(3)
    ]
)


def plan(profile: Profile, start: State, pace: Pace, least: float) -> "Quintic | _Ramps":
    """The quickest way of this profile from `start` to rest at zero, within `pace` and no shorter than `least` s."""
    if profile != "minimum-jerk":
        # Ruckig gives up on ill-scaled inputs and on moves of hours; a quintic always exists. Its Python enum lacks the
        # result code for too long a move, which therefore comes as a ValueError.
        with suppress(ruckig.RuckigError, ValueError):
            return _Ramps(start, _ramp_pace(profile, start, pace), least)
    return _minimum_jerk(start, pace, least)


def _minimum_jerk(start: State, pace: Pace, least: float) -> Quintic:
    p, v, a = start
    guess = max(
        1.875 * abs(p) / pace.speed,
        math.sqrt(PEAK_FOR_POSITION * abs(p) / pace.acceleration),
        math.cbrt(60.0 * abs(p) / pace.jerk),
        PEAK_FOR_VELOCITY * abs(v) / pace.acceleration,
    )
    durations = np.maximum(guess * _STRETCHES, least)[:, None]
    allowed = 1.001 * np.array([max(pace.speed, abs(v)), max(pace.acceleration, abs(a)), pace.jerk])
    # Over a long way the present acceleration would build too much speed. It is then dropped, at the jerk limit.
    for kept in (a, 0.0):
        curves = np.tensordot([p, v, kept] * durations ** np.arange(3), _SHAPES, 1)
        loads = (np.abs(curves).max(2) / (allowed * durations ** np.arange(1, 4))).max(1)
        if loads.min() <= 1.0:
            break
    return Quintic(p, v, kept, float(durations[np.maximum(loads, 1.0).argmin(), 0]))


def _ramp_pace(profile: Profile, start: State, pace: Pace) -> Pace:
    distance, velocity, _ = start
    if profile == "constant":
        speed = max(math.sqrt(_CONSTANT_RAMPS * abs(distance) * pace.acceleration), abs(velocity))
        return Pace(min(speed, pace.speed), pace.acceleration, pace.jerk)
    acceleration = min(pace.acceleration, max(pace.speed, abs(velocity)) / _RAMP)
    return Pace(
        pace.speed, acceleration, min(pace.jerk, acceleration / _ROUNDING) if profile == "s-ramp" else pace.jerk
    )


class _Ramps:
    """Phases of constant jerk, from Ruckig. Never give it intermediate positions: it sends them to a web service."""

    def __init__(self, start: State, pace: Pace, least: float) -> None:
        wish = ruckig.InputParameter(1)
        wish.current_position, wish.current_velocity, wish.current_acceleration = ([value] for value in start)
        wish.target_position, wish.minimum_duration = [0.0], least
        wish.max_velocity, wish.max_acceleration, wish.max_jerk = [pace.speed], [pace.acceleration], [pace.jerk]
        self._trajectory = ruckig.Trajectory(1)
        if ruckig.Ruckig(1).calculate(wish, self._trajectory) != ruckig.Result.Working:
            raise ruckig.RuckigError("no trajectory")
        self.duration: float = self._trajectory.duration

    def state(self, t: float) -> State:
        if t >= self.duration:
            return REST
        (p,), (v,), (a,) = self._trajectory.at_time(t)
        return p, v, a
