"""Tells an arm that is stuck from one that is slow."""

import numpy as np

from liestream.lie.arrays import Array

_MOVED = 0.01  # rad or m
_GAINED = 0.9


class Standstill:
    """An arm gets somewhere while a joint leaves its place, or its error shrinks by a tenth. Trembling is neither."""

    def __init__(self) -> None:
        self._mark: tuple[int, Array, float] | None = None

    def lasted(self, now: int, q: Array, error: float) -> int:
        """The nanoseconds for which it has got nowhere."""
        if self._mark is None or np.abs(q - self._mark[1]).max() > _MOVED or error < _GAINED * self._mark[2]:
            self._mark = now, q, error
        return now - self._mark[0]

    def reset(self) -> None:
        """Begins anew."""
        self._mark = None
