"""What the operators share: one subscription's state, side streams, timers and errors, and the checks of input."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, Generic, TypeVar

from reactivex import Observable, abc
from reactivex.disposable import CompositeDisposable

from liestream.errors import InputError
from liestream.lie import Feature
from liestream.streams.clock import nanoseconds
from liestream.streams.event_loop import Alarm, EventLoop, loop_of

In = TypeVar("In")
Out = TypeVar("Out")
Side = TypeVar("Side")
Operator = Callable[[Observable[In]], Observable[Out]]

# The messages of the PBVS pipeline in their order, each with the operator that makes the next from it.
_SERVO = {
    "Frame": "op.markers",
    "Sighting": "op.to_base",
    "Pose": "op.predict",
    "MovingPose": "op.attract",
    "Feature": "op.move",
    "ToolTarget": "",
}
_MIN_UNTIL, _MAX_STEP = 1000, 20.0  # ns and metres; beyond these, the units are surely wrong


class Stage(Generic[Out]):
    """One subscription to an operator. An exception in any of its callbacks fails its stream."""

    def __init__(self, observer: abc.ObserverBase[Out], scheduler: abc.SchedulerBase | None, loop: EventLoop) -> None:
        self.loop, self.emit = loop, observer.on_next
        self.complete: Callable[[], None] = observer.on_completed
        self.on_end: Callable[[], None] = observer.on_completed
        self.resources = CompositeDisposable()
        self._observer, self._scheduler = observer, scheduler

    def subscribe(
        self, stream: Observable[Side], take: Callable[[Side], None], on_end: Callable[[], None] | None = None
    ) -> None:
        """Subscribes to a stream for as long as this subscription lasts."""
        if not isinstance(stream, Observable):
            raise InputError(f"an operator was given a {type(stream).__name__} where it takes a stream")
        self.resources.add(
            stream.subscribe(self._guard(take), self._observer.on_error, on_end, scheduler=self._scheduler)
        )

    def alarm(self, action: Callable[[], object]) -> Alarm:
        """A resettable timer that is cancelled when this subscription ends."""
        alarm = Alarm(self.loop, self._guard(action))
        self.resources.add(alarm)
        return alarm

    def _guard(self, action: Callable[..., object]) -> Callable[..., None]:
        def guarded(*arguments: Any) -> None:
            try:
                action(*arguments)
            except Exception as error:
                self._observer.on_error(error)

        return guarded


def staged(start: Callable[[Stage[Out]], object], timed: str | None = None) -> Observable[Out]:
    """A stream that calls `start` for each subscriber. One that needs a graph's clock gives its name as `timed`."""

    def subscribe(observer: abc.ObserverBase[Out], scheduler: abc.SchedulerBase | None = None) -> abc.DisposableBase:
        loop = loop_of(scheduler, timed) if timed else scheduler if isinstance(scheduler, EventLoop) else EventLoop()
        stage = Stage(observer, scheduler, loop)
        start(stage)
        return stage.resources

    return Observable(subscribe)


def operator(start: Callable[[Stage[Out]], Callable[[In], None]], timed: str | None = None) -> Operator[In, Out]:
    """An operator whose `start` sets up a subscription, and returns the callback for the source's messages."""

    def apply(source: Observable[In]) -> Observable[Out]:
        return staged(lambda stage: stage.subscribe(source, start(stage), lambda: stage.on_end()), timed)

    return apply


def expect_kind(message: object, kinds: type | tuple[type, ...], user: str) -> None:
    """Refuses a message of the wrong type, which is how a missing or misplaced operator shows."""
    if not isinstance(message, kinds):
        names, given = [kind.__name__ for kind in (kinds if isinstance(kinds, tuple) else (kinds,))], type(message)
        raise InputError(f"{user} takes a {' or '.join(names)}, not a {given.__name__}; {_remedy(given, names[0])}")


def _remedy(given: type, wanted: str) -> str:
    kinds = list(_SERVO)
    if given.__name__ in kinds and wanted in kinds[kinds.index(given.__name__) + 1 :]:
        missing = kinds[kinds.index(given.__name__) : kinds.index(wanted)]
        return f"put {', '.join(_SERVO[kind] for kind in missing)} before it"
    return "check the operator before it"


def check_feature(feature: Feature, user: str) -> None:
    """Refuses anything but a Feature, and one in the wrong units."""
    expect_kind(feature, Feature, user)
    if feature.stamp == 0 and 0 < feature.until <= _MIN_UNTIL:
        raise InputError(f"a Feature's until is in nanoseconds; for {feature.until} s, write {feature.until} * 10**9")
    is_step = feature.origin is None and not feature.velocity.any()  # one with a velocity may add up to any length
    if is_step and _MAX_STEP < (metres := math.hypot(*feature.twist[3:].tolist())) < math.inf:
        raise InputError(f"an intention moves the tool by {metres:.4g} m, which looks like millimetres; give metres")


def checked_span(seconds: float, name: str) -> int:
    """The argument `name`, a time in seconds, as nanoseconds."""
    if not isinstance(seconds, Real) or not 0 < seconds <= 3600:
        raise InputError(f"{name} is a time in seconds, above 0 and at most 3600, not {seconds!r}")
    return nanoseconds(seconds)
