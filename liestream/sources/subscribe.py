"""A stream from another process or machine."""

from typing import Any

from reactivex import Observable, abc

from liestream.errors import InputError
from liestream.streams.bounded_queue import Keep
from liestream.streams.event_loop import loop_of
from liestream.streams.inlet import Inlet
from liestream.streams.named_streams import NamedStream, stream_of
from liestream.transport.network.keys import Folder
from liestream.transport.network.subscriber import Subscriber


def subscribe(address: str, name: str, *, keep: Keep = "newest", keys: Folder | None = None) -> Observable[Any]:
    """The messages published at `address`, with every `stamp` and `until` converted to this graph's clock.

    It connects whenever the publisher is there. `keep="all"`, on both sides, loses nothing or fails the run. `keys` is
    a client's folder of `liestream keygen`. Add `op.fresh` to report an incident when messages stop.

    Example: `frames = ls.sources.subscribe("tcp://127.0.0.1:5600", "frames")`
    """
    subscriber = Subscriber(address, name, keep, keys)
    stream = stream_of(Inlet(name, subscriber, kind="subscription", keep=keep))

    def attach(observer: abc.ObserverBase[Any], scheduler: abc.SchedulerBase | None = None) -> abc.DisposableBase:
        loop = loop_of(scheduler, f"the subscription {name!r}")
        if not loop.live and not loop.replayed:
            raise InputError(f"the subscription {name!r} keeps real time; use the live clock, or replay a recording")
        subscriber.drops = loop.health.drops
        return stream.subscribe(observer, scheduler=scheduler)

    return NamedStream(name, attach)
