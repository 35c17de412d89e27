"""Ways for a simulated target to move."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import rigid_pose, se3
from liestream.messages import Array

_WAVES = 4
_RISE = 2.0  # seconds


def wander(
    start: ArrayLike, *, reach: float = 0.04, turn: float = 0.06, hertz: float = 0.35, seed: int = 0
) -> Callable[[float], Array]:
    """A function from seconds to a 4x4 pose that sways about `start` as if hand-held: a sum of sines, faded in.

    `reach` (m) and `turn` (rad) are the root mean square along and about each axis; `hertz` is the fastest sway.
    """
    if not np.isfinite([reach, turn, hertz]).all():
        raise InputError(f"reach, turn and hertz must be finite, not {reach!r}, {turn!r} and {hertz!r}")
    centre, random = rigid_pose(start, "start"), np.random.default_rng(seed)
    rates = 2 * np.pi * hertz * random.uniform(0.2, 1, (6, _WAVES))
    phases = random.uniform(0, 2 * np.pi, (6, _WAVES))
    sizes = np.repeat([turn, reach], 3) * np.sqrt(2 / _WAVES)

    def pose_at(seconds: float) -> Array:
        rising = np.sin(np.pi / 2 * np.clip(seconds / _RISE, 0, 1)) ** 2
        sway = np.sin(np.pi / 2 * rising) ** 2 * sizes * np.sin(rates * seconds + phases).sum(axis=1)
        return centre @ se3.pose(sway[3:], sway[:3])

    return pose_at
