"""A graph's named streams, to which a placed stage can subscribe from wherever it runs."""

from typing import Any, TypeVar

from reactivex import Observable, abc
from reactivex.subject import Subject

from liestream.streams.event_loop import EventLoop, loop_of
from liestream.streams.inlet import Inlet
from liestream.streams.wiring import trace_stream

Message = TypeVar("Message")


class StageLoop(EventLoop):
    """The event loop of a placed stage. `side_inputs` has the graph's named streams that the stage subscribes to."""

    def __init__(self) -> None:
        super().__init__()
        self.side_inputs: dict[str, Subject[Any]] = {}


class NamedStream(Observable[Message]):
    """A stream that a graph knows by name. It pickles as its name alone."""

    def __init__(self, name: str, subscribe: abc.Subscription[Message] | None = None) -> None:
        def choose(observer: abc.ObserverBase[Message], scheduler: abc.SchedulerBase | None) -> abc.DisposableBase:
            trace_stream(name)
            if subscribe is not None and not isinstance(scheduler, StageLoop):
                return subscribe(observer, scheduler)
            assert isinstance(scheduler, StageLoop), f"stream {name!r} is not available here"
            return scheduler.side_inputs.setdefault(name, Subject()).subscribe(observer)

        super().__init__(choose)
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedStream, (self.name,)


def stream_of(inlet: Inlet[Message]) -> Observable[Message]:
    """An inlet's messages. However many subscribe, its sensor is opened once."""

    def subscribe(observer: abc.ObserverBase[Message], scheduler: abc.SchedulerBase | None) -> abc.DisposableBase:
        loop_of(scheduler, inlet.title).attach(inlet)
        return inlet.subject.subscribe(observer)

    return NamedStream(inlet.name, subscribe)
