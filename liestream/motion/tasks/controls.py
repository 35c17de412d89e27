"""The four task controllers. Each turns a task's error e into its rate de/dt, or into a bound on that rate.

They follow Stüben's thesis on constraint-based control of mobile manipulators, 2024.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, register_message

_Rate = float | None


@register_message
@dataclass(frozen=True, kw_only=True, init=False)
class Follow:
    """Drives the error straight to zero: de/dt = -max_rate tanh(gain |e| / max_rate) e / |e|, with `gain` in 1/s.

    A `lag` in seconds makes it an attractor, whose rate builds up and so bends smoothly to a new target. `speed` is
    the older name of `max_rate`, which wins if both are given.
    """

    gain: float = 5.0
    speed: float = 0.5
    lag: float = 0.0

    def __init__(self, *, gain: float = gain, speed: float = speed, lag: float = lag, max_rate: _Rate = None) -> None:
        _initialise(self, max_rate, gain=gain, speed=speed, lag=lag)

    def __post_init__(self) -> None:
        require_positive(self, "gain", "speed")
        require_positive(self, "lag", or_zero=True)

    @property
    def max_rate(self) -> float:
        """The greatest |de/dt|, in the error's units a second."""
        return self.speed

    @classmethod
    def attractor(
        cls, stiffness: float = 10.0, damping: float | None = None, *, speed: float = 0.5, max_rate: _Rate = None
    ) -> "Follow":
        """d²e/dt² = -stiffness e - damping de/dt, well below `max_rate`. It is critically damped by default."""
        if not (stiffness > 0 and (damping is None or damping > 0)):
            raise InputError(f"an attractor's stiffness and damping are above 0, not {stiffness!r} and {damping!r}")
        damping = damping or 2.0 * math.sqrt(stiffness)
        return cls(gain=stiffness / damping, speed=speed, lag=1.0 / damping, max_rate=max_rate)


@dataclass(frozen=True, kw_only=True, init=False)
class _Band:
    """Acts over `width` of the error: from zero on, or for a one-sided error over the last `width` before zero."""

    width: float = 0.02
    speed: float = 2.0

    def __init__(self, *, width: float = width, speed: float = speed, max_rate: _Rate = None) -> None:
        _initialise(self, max_rate, width=width, speed=speed)

    def __post_init__(self) -> None:
        require_positive(self, "width", "speed")

    @property
    def max_rate(self) -> float:
        """The greatest |de/dt|, in the error's units a second. `speed` is its older name."""
        return self.speed


@register_message
@dataclass(frozen=True, kw_only=True, init=False)
class Limit(_Band):
    """Lets the error grow at `max_rate`, more slowly within the `width`, and not at all at its end. Retreat is free."""


@register_message
@dataclass(frozen=True, kw_only=True, init=False)
class Hybrid(_Band):
    """Leaves the error free before the `width`, holds it halfway, and at the end forces it back at `max_rate`."""

    width: float = 0.1
    speed: float = 0.5

    def __init__(self, *, width: float = width, speed: float = speed, max_rate: _Rate = None) -> None:
        _initialise(self, max_rate, width=width, speed=speed)


@register_message
@dataclass(frozen=True, kw_only=True, init=False)
class Stopping(_Band):
    """Slows every joint within the `width`, and freezes the whole arm at its end. `max_rate` has no effect on that.

    The error may also grow unforeseen at up to `approach` a second, and the arm is then still at rest in time.
    """

    width: float = 0.1
    approach: float = 0.0

    def __init__(
        self, *, width: float = width, speed: float = _Band.speed, approach: float = approach, max_rate: _Rate = None
    ) -> None:
        _initialise(self, max_rate, width=width, speed=speed, approach=approach)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "approach", or_zero=True)


def _initialise(control: Follow | _Band, max_rate: _Rate, **fields: float) -> None:
    # Recordings store the field as `speed`. As an InitVar, the old `max_rate` would win in replace(control, speed=...).
    vars(control).update(fields)
    if max_rate is not None:
        vars(control)["speed"] = max_rate
        require_positive(control, "max_rate")
    control.__post_init__()


Control = Follow | Limit | Stopping | Hybrid


def wanted_rate(control: Follow, error: Array) -> Array:
    """The de/dt that is asked for."""
    saturation = control.gain * math.hypot(*error.tolist()) / control.max_rate
    return error * (-control.gain * (math.tanh(saturation) / saturation if saturation else 1.0))


def rate_bound(control: Control, error: Array) -> Array:
    """The greatest de/dt of a one-sided error, with S(x) = 3 x² - 2 x³ at x = clip(-e / width, 0, 1).

    It is max_rate S for Limit and Stopping, max_rate (2 S - 1) for Hybrid, and max(-gain e, -max_rate) for Follow.
    """
    if isinstance(control, Follow):
        return np.maximum(-control.gain * error, -control.max_rate)
    left = np.minimum(np.maximum(error * (-1.0 / control.width), 0.0), 1.0)
    rate: Array = left * left * (3.0 * control.max_rate - 2.0 * control.max_rate * left)
    return 2.0 * rate - control.max_rate if isinstance(control, Hybrid) else rate


def require_positive(owner: object, *fields: str, or_zero: bool = False) -> None:
    """Refuses a field that is not a finite number above 0."""
    for field in fields:
        value = getattr(owner, field)
        if not isinstance(value, Real) or not 0 <= float(value) < math.inf or not (value or or_zero):
            least = "0 or more" if or_zero else "above 0"
            raise InputError(f"{type(owner).__name__}: {field} is a finite number, {least}, not {value!r}")
