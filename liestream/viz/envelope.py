"""Thins a long series for drawing, without losing a peak."""

import math
from collections.abc import Iterable

import numpy as np

from liestream.messages import Array

_BATCH = 4096


class Envelope:
    """Cuts time into at most about `slots` slots, and keeps the rows with a column's least or greatest value in one."""

    def __init__(self, slots: int = 2000) -> None:
        self._slots = slots
        self._kept: list[Array] = []
        self._fresh: list[tuple[float, ...]] = []

    def add(self, seconds: float, values: Iterable[float]) -> None:
        """Takes a row, as wide as those before."""
        self._fresh.append((seconds, *values))
        if len(self._fresh) >= _BATCH:
            self.rows()

    def rows(self) -> Array:
        """What is kept, in the order of time. The seconds are the first column."""
        if self._fresh:
            self._kept, self._fresh = [self._thinned(np.vstack([*self._kept, self._fresh]))], []
        return self._kept[0]

    def _thinned(self, rows: Array) -> Array:
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        if len(rows) <= 2 * self._slots:
            return rows
        # Widths are powers of two, so that a wider slot is made of whole narrower ones.
        width = 2.0 ** math.ceil(math.log2(max(rows[-1, 0] - rows[0, 0], 1e-9) / self._slots))
        _, starts, slot = np.unique(rows[:, 0] // width, return_index=True, return_inverse=True)
        keep = [np.array([0, len(rows) - 1])]
        for column in rows.T[1:]:
            for extreme in (np.fmin, np.fmax):
                hits = np.flatnonzero(column == extreme.reduceat(column, starts)[slot])
                keep.append(hits[np.unique(slot[hits], return_index=True)[1]])
        return np.take(rows, np.unique(np.concatenate(keep)), axis=0)
