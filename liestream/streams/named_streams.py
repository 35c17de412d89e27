"""A graph's named streams, which a placed stage may listen to from wherever it runs."""

from __future__ import annotations

from typing import Any, TypeVar

from reactivex import Observable, abc
from reactivex.subject import Subject

from liestream.streams.event_loop import Loop
from liestream.streams.wiring import note_stream

Message = TypeVar("Message")


class SideLoop(Loop):
    """The loop of a placed stage. `sides` has the graph's streams that the stage has asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.sides: dict[str, Subject[Any]] = {}


class Named(Observable[Message]):
    """A stream that a graph knows by name. Pickled, only the name travels."""

    def __init__(self, name: str, subscribe: abc.Subscription[Message] | None = None) -> None:
        def choose(observer: abc.ObserverBase[Message], scheduler: abc.SchedulerBase | None) -> abc.DisposableBase:
            note_stream(name)
            if subscribe is not None and not isinstance(scheduler, SideLoop):
                return subscribe(observer, scheduler)
            assert isinstance(scheduler, SideLoop), f"stream {name!r} is not available here"
            return scheduler.sides.setdefault(name, Subject()).subscribe(observer)

        super().__init__(choose)
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (self.name,)
