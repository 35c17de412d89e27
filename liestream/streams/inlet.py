"""The way by which anything from outside enters a graph."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from reactivex import Observable, abc
from reactivex.subject import Subject

from liestream.errors import Fault, InputError
from liestream.streams.device_protocols import Sensor, check_device
from liestream.streams.event_loop import loop_of
from liestream.streams.named_streams import Named

Message = TypeVar("Message")
Keep = Literal["newest", "all"]

MOST_WAITING = 10_000


def check_keep(keep: object) -> None:
    """Refuses an unknown policy."""
    if keep not in ("newest", "all"):
        raise InputError(f"keep is 'newest' or 'all', not {keep!r}")


class Mailbox(Generic[Message]):
    """Where messages from any thread wait for the graph: the newest, or all up to a bound."""

    def __init__(self, keep: Keep) -> None:
        check_keep(keep)
        self._keep, self._lock, self._dropped = keep, threading.Lock(), 0
        self._messages: deque[Message] = deque()

    def __bool__(self) -> bool:
        return bool(self._messages)

    def put(self, message: Message) -> None:
        """Raises Fault beyond the bound."""
        with self._lock:
            if self._keep == "newest":
                self._dropped += len(self._messages)
                self._messages.clear()
            elif len(self._messages) >= MOST_WAITING:
                raise Fault(f"{MOST_WAITING} of its messages wait for the graph; speed that up, or keep='newest'")
            self._messages.append(message)

    def take(self) -> tuple[deque[Message], int]:
        """What waits, and how many were dropped since the last call."""
        with self._lock:
            taken, self._messages, self._dropped = (self._messages, self._dropped), deque(), 0
        return taken


class Inlet(Generic[Message]):
    """A named sensor. The runtime reads it, or a recording of it, and pushes what it read into `subject`.

    Messages that come while the graph is busy are dropped but for the newest, or with `keep="all"` queued up to a
    bound beyond which the run fails. `silence` is the seconds without a message that make an incident. `check` raises
    for a message, read at a stamp, that cannot be used. A `backlogged` sensor has a queue of its own, so the virtual
    clock asks it until it has no more. One with `filenos` never waits in `read`, and needs no thread: the graph's own
    asks it when one of those is readable.
    """

    def __init__(
        self,
        name: str,
        sensor: Sensor[Message],
        *,
        kind: str = "sensor",
        keep: Keep = "newest",
        silence: float | None = None,
        check: Callable[[Message, int], None] | None = None,
        backlogged: bool = False,
        filenos: Callable[[], list[int]] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a source's name is some text, such as 'forces', not {name!r}")
        check_device(sensor, kind, ("open", "read", "close"))
        self.name, self.sensor, self.check = name, sensor, check
        self.mailbox: Mailbox[Message] = Mailbox(keep)
        self.backlogged, self.filenos = backlogged, filenos
        self.silence = None if silence is None else max(silence, 4 * sensor.period)
        self.title = f"the {kind}" if name == kind else f"the {kind} {name!r}"
        self.subject: Subject[Message] = Subject()

    def stream(self) -> Observable[Message]:
        """Its messages. However many subscribe, the sensor is opened once."""

        def subscribe(
            observer: abc.ObserverBase[Message], scheduler: abc.SchedulerBase | None = None
        ) -> abc.DisposableBase:
            loop_of(scheduler, self.title).attach(self)
            return self.subject.subscribe(observer)

        return Named(self.name, subscribe)
