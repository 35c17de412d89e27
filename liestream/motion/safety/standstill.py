"""Stall detection: tells an arm that is stuck from one that is slow."""

import numpy as np

from liestream.messages import Array

_MOVED = 0.01  # rad or m
_SHRUNK = 0.9


class StallDetector:
    """An arm makes progress when a joint moves, or its error shrinks by a tenth. Vibration does neither."""

    def __init__(self) -> None:
        self._mark: tuple[int, Array, float] | None = None

    def stalled_for(self, now: int, q: Array, error: float) -> int:
        """The nanoseconds since the arm last made progress."""
        if self._mark is None or np.abs(q - self._mark[1]).max() > _MOVED or error < _SHRUNK * self._mark[2]:
            self._mark = now, q, error
        return now - self._mark[0]

    def reset(self) -> None:
        """Restarts the timer."""
        self._mark = None
