"""Ways for a simulated target to move."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import rigid_pose, se3
from liestream.messages import Array

_WAVES = 4
_RISE = 2.0  # seconds
_REACHES, _KNOTS = 1000, 4000  # after which each repeats; together they never do
_PAUSING = 0.3  # the share of the reaches
# The sway is a cubic B-spline through noise for each octave: its knots a second, and its share of `turn` and `reach`.
_SWAY_RATES = np.array([2.3, 4.7, 9.7, 19.9])
_SWAY_SIZES = np.array([[0.15, 0.12], [0.1, 0.035], [0.045, 0.007], [0.02, 0.0015]])
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def wander(
    start: ArrayLike, *, reach: float = 0.04, turn: float = 0.06, hertz: float = 0.35, seed: int = 0
) -> Callable[[float], Array]:
    """A function from seconds to a 4x4 pose that sways smoothly about `start`: a sum of sines, faded in.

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


def handheld(start: ArrayLike, *, reach: float = 0.04, turn: float = 0.06, seed: int = 0) -> Callable[[float], Array]:
    """A function from seconds to a 4x4 pose that moves about `start` as a hand does, and so cannot be foreseen.

    It reaches for one random pose after another, each time on the minimum-jerk profile 10 u^3 - 15 u^4 + 6 u^5 (Flash
    and Hogan, 1985). Some reaches overlap, and some are followed by a pause. On top lies a sway of smooth noise, whose
    spectrum falls steeply up to a tremor of about 8 Hz. `reach` (m) and `turn` (rad) are about the root mean square
    along and about each axis. It starts at rest.
    """
    if not np.isfinite([reach, turn]).all():
        raise InputError(f"reach and turn must be finite, not {reach!r} and {turn!r}")
    centre, random, sizes = rigid_pose(start, "start"), np.random.default_rng(seed), np.repeat([turn, reach], 3)
    places = random.uniform(-2, 2, (_REACHES, 6))
    places[0] = places[-1] = 0  # so that the sequence can begin again
    strides = np.diff(places, axis=0)
    # As in Fitts's law, a longer reach takes only a little longer.
    durations = random.uniform(0.8, 1.25, len(strides)) * (0.5 + 0.45 * np.log2(1 + np.hypot.reduce(strides[:, 3:], 1)))
    pauses = np.where(random.random(len(strides)) < _PAUSING, random.uniform(0.3, 1.5, len(strides)), -0.3 * durations)
    onsets = np.cumsum([0.3, *(durations + pauses)])
    knots = random.standard_normal((len(_SWAY_RATES), _KNOTS, 6)) * np.repeat(_SWAY_SIZES, 3, axis=1)[:, None]
    octaves = np.arange(len(_SWAY_RATES))[:, None]

    def pose_at(seconds: float) -> Array:
        seconds = max(seconds, 0.0)
        within = seconds % (onsets[-1] + durations[-1])
        first = max(int(np.searchsorted(onsets[:-1], within)) - 4, 0)  # any earlier reach is over
        going = slice(first, first + 4)
        place = places[first] + _minimum_jerk((within - onsets[:-1][going]) / durations[going]) @ strides[going]
        whole, part = np.divmod(_SWAY_RATES * seconds, 1)
        near = knots[octaves, (whole.astype(int)[:, None] + np.arange(4)) % _KNOTS]
        sway = np.einsum("ok,oka->a", part[:, None] ** np.arange(4) @ _B_SPLINE, near)
        moved = sizes * (place + _minimum_jerk(seconds / _RISE) * sway)
        return centre @ se3.pose(moved[3:], moved[:3])

    return pose_at


def _minimum_jerk(share: ArrayLike) -> Array:
    u = np.clip(share, 0, 1)
    return np.asarray(u**3 * (10 - 15 * u + 6 * u * u))
