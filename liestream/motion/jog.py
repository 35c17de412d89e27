"""Jogging: turns a hand controller's deflections into an intention, a Feature that displaces the tool."""

import numpy as np

from liestream.errors import InputError
from liestream.lie import Feature, as_floats, se3, so3

_LIFE = 150_000_000  # ns that a deflection holds


class Jog:
    """Integrates the velocity since the first deflection. Full deflection is `max_speed` m/s and `max_turn` rad/s."""

    def __init__(self, max_speed: float, max_turn: float) -> None:
        if not (0 < max_speed <= 2 and 0 < max_turn <= 6):
            raise InputError(
                f"max_speed is up to 2 m/s and max_turn 6 rad/s, both above 0; not {max_speed!r} and {max_turn!r}"
            )
        self._full = np.repeat([max_turn, max_speed], 3)
        self._last: Feature | None = None

    def deflect(self, stamp: int, axes: object) -> Feature:
        """`axes` is six numbers from -1 to 1, angular first, in base axes."""
        numbers = as_floats(axes, "a deflection")  # type: ignore[arg-type]
        if numbers.shape != (6,):
            raise InputError(f"a deflection is six numbers from -1 to 1, angular first, not {axes!r}")
        last, moved = self._last, np.eye(4)
        if last is not None and stamp < last.until:
            stamp = max(stamp, last.stamp)
            travel, moved = last.velocity * (stamp - last.stamp) * 1e-9, se3.exp(last.twist)
            moved[:3, :3] = so3.exp(travel[:3]) @ moved[:3, :3]
            moved[:3, 3] += travel[3:]
        velocity = self._full * np.clip(numbers, -1, 1)
        self._last = Feature(stamp=stamp, until=stamp + _LIFE, twist=se3.log(moved), velocity=velocity)
        return self._last
