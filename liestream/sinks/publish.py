"""Sends a stream to other processes and machines."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import reactivex
from reactivex import Observable, abc
from reactivex import operators as rx

from liestream.errors import InputError
from liestream.streams.bounded_queue import Keep, check_keep
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.event_loop import loop_of
from liestream.streams.health import Health, log
from liestream.streams.inlet import Inlet
from liestream.transport.network.keys import Folder
from liestream.transport.network.publisher import GraphPublisher
from liestream.transport.network.wire import Compression, check_compression
from liestream.transport.network.zmq_socket import checked_address

Message = TypeVar("Message")


def publish(
    stream: Observable[Message],
    address: str,
    *,
    keep: Keep = "newest",
    compression: Compression = None,
    keys: Folder | None = None,
) -> Observable[Message]:
    """Passes a stream through, and sends it to every `ls.sources.subscribe` that connects to `address`.

    It never blocks the graph. The options are those of `ls.transport.Publisher`. On the virtual clock and in a
    replay nothing is bound or sent.

    Example: `graph.stream("sent", ls.sinks.publish(frames, "tcp://127.0.0.1:5600", compression="jpeg"))`
    """
    checked_address(address, keys)
    check_keep(keep)
    check_compression(compression)
    return publish_through(stream, partial(GraphPublisher, address, keep=keep, compression=compression, keys=keys))


def publish_through(stream: Observable[Message], bind: Callable[[], GraphPublisher]) -> Observable[Message]:
    """`publish`, for a caller that wants to see the publisher. `bind` is called as the run begins."""
    if not isinstance(stream, Observable):
        raise InputError(f"sinks.publish takes a stream and then an address, not a {type(stream).__name__} first")

    def attach(scheduler: abc.SchedulerBase) -> Observable[Message]:
        loop = loop_of(scheduler, "publish")
        if not loop.live:
            log.warning("nothing is published, since the graph is not on the live clock")
            return stream
        name = loop.unused_name("publisher")
        sensor = _PublisherSensor(name, loop.health, bind)
        loop.attach(Inlet(name, sensor, kind="publisher"))
        return stream.pipe(rx.do_action(sensor.send))

    return reactivex.defer(attach)


class _PublisherSensor:
    """A publisher as a sensor that emits nothing, so that the runtime opens it, supervises it and gives it the time."""

    period = 0.05

    def __init__(self, name: str, health: Health, bind: Callable[[], GraphPublisher]) -> None:
        self._name, self._health = name, health
        self._publisher = cache(bind)  # bound on first use, since a stream may emit before the sensors are opened

    def open(self) -> None:
        self._publisher()

    def send(self, message: Any) -> None:
        self._publisher().send(message)

    def read(self, now: int) -> None:
        self._publisher().set_time(now)
        self._count_refusals()
        LiveClock().sleep_until(nanoseconds(self.period))

    def close(self) -> None:
        self._count_refusals()
        self._publisher().close()

    def _count_refusals(self) -> None:
        for why, count in dict(self._publisher().refused).items():
            self._health.drops[f"{self._name}: {why}"] = count
