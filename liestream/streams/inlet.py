"""An inlet: a named sensor through which messages from outside enter a graph."""

from collections.abc import Callable
from typing import Generic, TypeVar

from reactivex.subject import Subject

from liestream.errors import InputError
from liestream.streams.bounded_queue import MAX_QUEUED, BoundedQueue, Keep
from liestream.streams.device_protocols import Sensor, check_device

Message = TypeVar("Message")

_FULL = f"{MAX_QUEUED} of its messages wait for the graph; speed that up, or keep='newest'"


class Inlet(Generic[Message]):
    """The runtime reads `sensor` into `queue`, and emits those messages, or a recording's, on `subject`.

    `keep` is the queue's policy. `timeout` is the seconds without a message that make an incident. `check` raises for
    an unusable message, given the stamp at which it was read. A `buffered` sensor has a queue of its own, so it is
    read until it is empty. One with `filenos` never blocks, so the graph's thread reads it when one is readable.
    """

    def __init__(
        self,
        name: str,
        sensor: Sensor[Message],
        *,
        kind: str = "sensor",
        keep: Keep = "newest",
        timeout: float | None = None,
        check: Callable[[Message, int], None] | None = None,
        buffered: bool = False,
        filenos: Callable[[], list[int]] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a source's name is some text, such as 'forces', not {name!r}")
        check_device(sensor, kind)
        self.name, self.sensor, self.check = name, sensor, check
        self.queue: BoundedQueue[Message] = BoundedQueue(keep, why_full=lambda: _FULL)
        self.buffered, self.filenos = buffered, filenos
        self.timeout = None if timeout is None else max(timeout, 4 * sensor.period)
        self.title = f"the {kind}" if name == kind else f"the {kind} {name!r}"
        self.subject: Subject[Message] = Subject()
