"""Relates stamps on another machine's clock to those on a graph's."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from liestream.errors import Fault
from liestream.messages.field_checks import is_whole
from liestream.messages.tagged_json import fields_of
from liestream.streams.clock import LiveClock, nanoseconds

_SAMPLES, _ENOUGH = 40, 4
_STAMPS = frozenset(("stamp", "until", "people_until"))
_LEAVES = (int, float, str, np.ndarray)


class Offset:
    """The peer's clock minus ours, in nanoseconds, from the quickest of the last round trips, as in NTP.

    It is wrong by at most half of that round trip.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[int, int]] = deque(maxlen=_SAMPLES)
        self.value = 0

    @property
    def known(self) -> bool:
        """Whether there have been enough round trips."""
        return len(self._samples) >= _ENOUGH

    def add(self, sent: int, theirs: int, received: int) -> None:
        """A question left at `sent`, was answered at `theirs` on the peer's clock, and was back at `received`."""
        if 0 <= sent <= received:
            self._samples.append((received - sent, theirs - (sent + received) // 2))
            self.value = min(self._samples)[1]


class Anchor:
    """A clock of a device's own, and `shift`, the graph's clock minus it, learnt from the `now` of each read."""

    def __init__(self, title: str, tolerance: float = 1.0) -> None:
        self.clock, self.shift = LiveClock(), 0
        self._title, self._tolerance = title, nanoseconds(tolerance)
        self._first: int | None = None

    def observe(self, now: int) -> None:
        """Raises Fault if the graph's time has gained `tolerance` seconds on real time."""
        shift = now - self.clock.now()
        if self._first is None:
            self._first = self.shift = shift
        if shift > self._first + self._tolerance:
            raise Fault(f"{self._title} keeps real time; run the graph on the live clock")
        self.shift = max(self.shift, shift)  # `now` is always a little old


def restamped(value: Any, shift: int) -> Any:
    """A freshly decoded value, which this may change, with `shift` added to every stamp in it."""
    if isinstance(value, _LEAVES):
        return value
    if isinstance(value, list) or type(value) is tuple:
        return type(value)(restamped(item, shift) for item in value)
    fields = value if isinstance(value, dict) else fields_of(value)
    if fields is None:
        return value
    moved = {
        name: int(item) + shift if name in _STAMPS and is_whole(item) else restamped(item, shift)
        for name, item in fields.items()
    }
    if isinstance(value, dict):
        return moved
    if isinstance(value, tuple):
        return type(value)(moved.values())
    vars(value).update(moved)
    return value
