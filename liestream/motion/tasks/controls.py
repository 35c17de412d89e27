"""The four controllers. Each turns a task's error e into bounds on its rate de/dt, in the error's units a second."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from liestream.errors import InputError
from liestream.lie.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Follow:
    """Drives the error straight to zero: de/dt = -speed tanh(gain |e| / speed) e / |e|, with `gain` in 1/s.

    A `lag` in seconds makes it an attractor, whose rate builds up and so bends smoothly to a new target.
    """

    gain: float = 5.0
    speed: float = 0.5
    lag: float = 0.0

    def __post_init__(self) -> None:
        require_positive(self, "gain", "speed")
        require_positive(self, "lag", or_zero=True)

    @classmethod
    def attractor(cls, stiffness: float = 10.0, damping: float | None = None, *, speed: float = 0.5) -> "Follow":
        """d²e/dt² = -stiffness e - damping de/dt, well below `speed`. It is critically damped by default."""
        if not (stiffness > 0 and (damping is None or damping > 0)):
            raise InputError(f"an attractor's stiffness and damping are above 0, not {stiffness!r} and {damping!r}")
        damping = damping or 2.0 * math.sqrt(stiffness)
        return cls(gain=stiffness / damping, speed=speed, lag=1.0 / damping)


@dataclass(frozen=True, kw_only=True)
class _Band:
    """Acts over `width` of the error: from zero on, or for a one-sided error over the last `width` before zero."""

    width: float = 0.02
    speed: float = 2.0

    def __post_init__(self) -> None:
        require_positive(self, "width", "speed")


@dataclass(frozen=True, kw_only=True)
class Limit(_Band):
    """Lets the error grow at `speed`, more slowly within the `width`, and not at all at its end. Retreat is free."""


@dataclass(frozen=True, kw_only=True)
class Hybrid(_Band):
    """Leaves the error free before the `width`, holds it halfway, and at the end forces it back at `speed`."""

    width: float = 0.1
    speed: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Stopping(_Band):
    """Slows every joint within the `width`, and freezes the whole arm at its end.

    The error may also grow unforeseen at up to `approach` a second, and the arm is then still at rest in time.
    """

    width: float = 0.1
    approach: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(self, "approach", or_zero=True)


Control = Follow | Limit | Stopping | Hybrid


def wanted_rate(control: Follow, error: Array) -> Array:
    """The de/dt that is asked for."""
    pull = control.gain * math.hypot(*error.tolist()) / control.speed
    return error * (-control.gain * (math.tanh(pull) / pull if pull else 1.0))


def greatest_rate(control: Control, error: Array) -> Array:
    """The greatest de/dt of a one-sided error."""
    if isinstance(control, Follow):
        return np.maximum(-control.gain * error, -control.speed)
    left = np.minimum(np.maximum(error * (-1.0 / control.width), 0.0), 1.0)
    rate: Array = left * left * (3.0 * control.speed - 2.0 * control.speed * left)
    return 2.0 * rate - control.speed if isinstance(control, Hybrid) else rate


def require_positive(owner: object, *fields: str, or_zero: bool = False) -> None:
    """Refuses a field that is not a finite number above 0."""
    for field in fields:
        value = getattr(owner, field)
        if not isinstance(value, Real) or not 0 <= float(value) < math.inf or not (value or or_zero):
            least = "0 or more" if or_zero else "above 0"
            raise InputError(f"{type(owner).__name__}: {field} is a finite number, {least}, not {value!r}")
