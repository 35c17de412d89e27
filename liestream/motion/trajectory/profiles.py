"""The four velocity profiles, each of which takes a distance to zero along a line."""

import math
from contextlib import suppress

import numpy as np
import ruckig

from liestream.messages import Profile
from liestream.motion.joint_limits import PathLimits
from liestream.motion.trajectory.quintic import PEAK_FOR_POSITION, PEAK_FOR_VELOCITY, REST, Quintic, State

_RAMP = 0.2  # s, the shortest ramp of a trapezoid to full speed
_RISE_TIME = 0.1  # s, in which an S-ramp builds its acceleration
_CONSTANT_RAMPS = 0.1  # the most of the way that the constant profile spends starting and stopping

_STRETCHES = 2.0 ** (np.arange(-24, 33) / 16)
# The velocity, acceleration and jerk over the unit quintics that start with a unit position, velocity or acceleration.
_UNIT_QUINTICS = [np.polynomial.Polynomial(Quintic(p, v, a, 1.0).coefficients) for p, v, a in np.eye(3)]
_SHAPES = np.array([[quintic.deriv(n)(np.linspace(0, 1, 25)) for n in (1, 2, 3)] for quintic in _UNIT_QUINTICS])


def plan(profile: Profile, start: State, limits: PathLimits, min_duration: float) -> "Quintic | _Ramps":
    """The quickest trajectory of this profile from `start` to rest at zero, within `limits` and `min_duration` s."""
    if profile != "minimum-jerk":
        # Ruckig gives up on ill-scaled inputs and on moves of hours; a quintic always exists. Its Python enum lacks the
        # result code for too long a move, which therefore comes as a ValueError.
        with suppress(ruckig.RuckigError, ValueError):
            return _Ramps(start, _ramp_limits(profile, start, limits), min_duration)
    return _minimum_jerk(start, limits, min_duration)


def _minimum_jerk(start: State, limits: PathLimits, min_duration: float) -> Quintic:
    """Searches a grid of durations about that of a move from rest, whose peaks are 1.875, 5.77 and 60 p / T^n."""
    p, v, a = start
    guess = max(
        1.875 * abs(p) / limits.velocity,
        math.sqrt(PEAK_FOR_POSITION * abs(p) / limits.acceleration),
        math.cbrt(60.0 * abs(p) / limits.jerk),
        PEAK_FOR_VELOCITY * abs(v) / limits.acceleration,
    )
    durations = np.maximum(guess * _STRETCHES, min_duration)[:, None]
    allowed = 1.001 * np.array([max(limits.velocity, abs(v)), max(limits.acceleration, abs(a)), limits.jerk])
    # Over a long way the present acceleration would build too much speed. It is then dropped, at the jerk limit.
    for kept in (a, 0.0):
        curves = np.tensordot([p, v, kept] * durations ** np.arange(3), _SHAPES, 1)
        ratios = (np.abs(curves).max(2) / (allowed * durations ** np.arange(1, 4))).max(1)
        if ratios.min() <= 1.0:
            break
    return Quintic(p, v, kept, float(durations[np.maximum(ratios, 1.0).argmin(), 0]))


def _ramp_limits(profile: Profile, start: State, limits: PathLimits) -> PathLimits:
    distance, velocity, _ = start
    if profile == "constant":
        cruise = max(math.sqrt(_CONSTANT_RAMPS * abs(distance) * limits.acceleration), abs(velocity))
        return PathLimits(min(cruise, limits.velocity), limits.acceleration, limits.jerk)
    acceleration = min(limits.acceleration, max(limits.velocity, abs(velocity)) / _RAMP)
    jerk = min(limits.jerk, acceleration / _RISE_TIME) if profile == "s-ramp" else limits.jerk
    return PathLimits(limits.velocity, acceleration, jerk)


class _Ramps:
    """Phases of constant jerk, from Ruckig (Berscheid and Kröger, RSS 2021).

    Never give it intermediate positions: it sends them to a web service.
    """

    def __init__(self, start: State, limits: PathLimits, min_duration: float) -> None:
        request = ruckig.InputParameter(1)
        request.current_position, request.current_velocity, request.current_acceleration = ([value] for value in start)
        request.target_position, request.minimum_duration = [0.0], min_duration
        request.max_velocity, request.max_acceleration, request.max_jerk = ([limit] for limit in limits)
        self._trajectory = ruckig.Trajectory(1)
        if ruckig.Ruckig(1).calculate(request, self._trajectory) != ruckig.Result.Working:
            raise ruckig.RuckigError("no trajectory")
        self.duration: float = self._trajectory.duration

    def state(self, t: float) -> State:
        if t >= self.duration:
            return REST
        (p,), (v,), (a,) = self._trajectory.at_time(t)
        return p, v, a
