"""External wrenches on a simulated arm's tip."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats

# From the seconds of the run and the tip's 4x4 pose to a wrench on the tip, torque first, in base axes; or to None.
Pusher = Callable[[float, Array], ArrayLike | None]


@dataclass(frozen=True, eq=False)
class Push:
    """A `force` (N) and a `torque` (N m) on the tip, in base axes, from `start` for `duration` seconds.

    It grows evenly during its first `rise` seconds, and fades during its last.
    """

    start: float
    duration: float
    force: ArrayLike = (0.0, 0.0, 0.0)
    _: KW_ONLY
    torque: ArrayLike = (0.0, 0.0, 0.0)
    rise: float = 0.01

    def __post_init__(self) -> None:
        for name in ("force", "torque"):
            vector = as_floats(getattr(self, name), f"a push's {name}")
            if vector.shape != (3,) or not np.isfinite(vector).all():
                raise InputError(f"a push's {name} is three finite numbers, not {getattr(self, name)!r}")
            object.__setattr__(self, name, vector)
        if not (math.isfinite(self.start) and self.duration > 0 and 0 <= self.rise < math.inf):
            raise InputError("a push's start is a number of seconds, its duration is above 0, and its rise from 0 on")

    def __call__(self, seconds: float, tip: Array | None = None) -> Array | None:
        """The wrench at that time, torque first, or None outside the push."""
        inside = min(seconds - self.start, self.start + self.duration - seconds)
        if inside < 0:
            return None
        wrench: Array = np.concatenate([self.torque, self.force])
        return wrench * (inside / self.rise if inside < self.rise else 1.0)


def total_wrench(pushes: Sequence[Pusher], seconds: float, tip: Array) -> Array:
    """The sum of the pushes, torque first."""
    total = np.zeros(6)
    for push in pushes:
        if (given := push(seconds, tip)) is not None:
            wrench = as_floats(given, "a push's wrench")
            if wrench.shape != (6,) or not np.isfinite(wrench).all():
                raise InputError(f"a push gives None or six finite numbers, torque first, not {given!r}")
            total += wrench
    return total
