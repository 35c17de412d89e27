"""Clock synchronisation: converts stamps between another machine's clock and a graph's."""

from collections import deque
from typing import Any

import numpy as np

from liestream.errors import Fault
from liestream.messages.field_checks import is_whole
from liestream.messages.registry import STAMPS
from liestream.messages.tagged_json import Record, fields_of
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.transport.network.zmq_socket import Link, control

_MAX_SAMPLES, _MIN_SAMPLES = 40, 4
_PING_PERIOD = nanoseconds(0.05)
_LEAVES = (int, float, str, np.ndarray)


class ClockOffset:
    """The peer's clock minus ours, in nanoseconds, by Cristian's algorithm over the quickest recent round trip.

    value = theirs - (sent + received) / 2, which is wrong by at most (received - sent) / 2.
    Cristian, "Probabilistic clock synchronization", Distributed Computing, 1989.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[int, int]] = deque(maxlen=_MAX_SAMPLES)
        self.value = 0

    @property
    def known(self) -> bool:
        """Whether there have been enough round trips."""
        return len(self._samples) >= _MIN_SAMPLES

    def add(self, sent: int, theirs: int, received: int) -> None:
        """Adds a ping that left at `sent`, was answered at `theirs` on the peer's clock, and was back at `received`."""
        if 0 <= sent <= received:
            self._samples.append((received - sent, theirs - (sent + received) // 2))
            self.value = min(self._samples)[1]


class ClockSync:
    """Relates a peer's clock to the graph's by way of a `local` one, since a device gets the time only in `read`."""

    def __init__(self, title: str, tolerance: float = 1.0) -> None:
        self.local, self.offset = LiveClock(), ClockOffset()
        self._title, self._tolerance = title, nanoseconds(tolerance)
        self._lead = self._ping_due = 0  # the lead is the graph's clock minus the local one
        self._first_lead: int | None = None

    @property
    def shift(self) -> int:
        """The graph's clock minus the peer's, in nanoseconds."""
        return self._lead - self.offset.value

    def observe(self, now: int) -> None:
        """Takes the graph's time. Raises Fault if that has gained `tolerance` seconds on real time."""
        lead = now - self.local.now()
        if self._first_lead is None:
            self._first_lead = self._lead = lead
        if lead > self._first_lead + self._tolerance:
            raise Fault(f"{self._title} keeps real time; run the graph on the live clock")
        self._lead = max(self._lead, lead)  # `now` is always a little old

    def ping(self, link: Link, *fields: str) -> None:
        """Sends a ping if one is due."""
        if (now := self.local.now()) >= self._ping_due:
            self._ping_due = now + _PING_PERIOD
            link.send([control("ping", now, *fields)])

    def pong(self, sent: int, theirs: int) -> None:
        """Takes the answer to a ping. Until the offset is known, the next ping is due at once."""
        self.offset.add(sent, theirs, self.local.now())
        if not self.offset.known:
            self._ping_due = 0


def restamped(value: Any, shift: int) -> Any:
    """Adds `shift` to every stamp in a value, partly in place, so pass only one that was just decoded."""
    if isinstance(value, _LEAVES):
        return value
    if isinstance(value, list) or type(value) is tuple:
        return type(value)(restamped(item, shift) for item in value)
    fields = value if isinstance(value, dict) else fields_of(value)
    if fields is None:
        return value
    moved = {
        name: int(item) + shift if name in STAMPS and is_whole(item) else restamped(item, shift)
        for name, item in fields.items()
    }
    if isinstance(value, dict):
        return moved
    if isinstance(value, tuple):
        return type(value)(moved.values())
    if isinstance(value, Record):  # its fields may have any name, even `__class__`
        return type(value)(**moved)
    for name, item in moved.items():
        object.__setattr__(value, name, item)  # it may be frozen
    return value
