"""The graph's event loop: an Rx scheduler on virtual time, which its runner advances."""

import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from typing import Any

from reactivex import Observable, abc, never, typing
from reactivex.disposable import CompositeDisposable, SingleAssignmentDisposable
from reactivex.scheduler.periodicscheduler import PeriodicScheduler

from liestream.errors import InputError
from liestream.streams.clock import nanoseconds
from liestream.streams.health import Health
from liestream.streams.inlet import Inlet

_EPOCH = datetime.fromtimestamp(0, UTC)


class Timer(abc.DisposableBase):
    """A scheduled call, which `dispose` cancels."""

    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

    def dispose(self) -> None:
        self.action = None


class EventLoop(PeriodicScheduler):
    """Runs timers in the order of their stamps, with `time` set to each one's own.

    What the graph computes therefore depends only on its inputs and the instants at which they were delivered, and
    not on how late the machine was: that is what lets a live run replay exactly.
    """

    def __init__(self) -> None:
        super().__init__()
        self.time = 0
        self.health = Health()
        self.inlets: dict[str, Inlet[Any]] = {}
        self.live = False
        self.replayed: Collection[str] = ()  # the sources of the recording that is replayed
        self.named: Callable[[str], Observable[Any]] = lambda _: never()  # a session looks up its streams here
        self._names: Counter[str] = Counter()
        self._timers: list[tuple[int, int, Timer]] = []
        self._order = itertools.count()
        self._prune_at = 256

    def attach(self, inlet: Inlet[Any]) -> None:
        """Registers an inlet for the runner to open and read."""
        if self.inlets.setdefault(inlet.name, inlet) is not inlet:
            raise InputError(f"two sources are named {inlet.name!r}; give one of them another name=")

    def unused_name(self, name: str) -> str:
        """Makes a name unique: "placed", then "placed2", and so on."""
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}{self._names[name]}"

    def call_at(self, stamp: int, action: Callable[[], None]) -> Timer:
        """Schedules `action` for a stamp. If that is now, it runs after the inputs of this instant."""
        if len(self._timers) >= self._prune_at:
            self._timers = sorted(entry for entry in self._timers if entry[2].action)
            self._prune_at = 256 + 2 * len(self._timers)
        timer = Timer(action)
        heapq.heappush(self._timers, (max(stamp, self.time), next(self._order), timer))
        return timer

    def next_due(self) -> int | None:
        """The stamp of the earliest timer, if there is one."""
        while self._timers and self._timers[0][2].action is None:
            heapq.heappop(self._timers)
        return self._timers[0][0] if self._timers else None

    def run_until(self, stamp: int) -> None:
        """Runs every timer that is due up to and at `stamp`."""
        while self._timers and self._timers[0][0] <= stamp:
            due, _, timer = heapq.heappop(self._timers)
            if timer.action is not None:
                self.time = due
                timer.action()

    @property
    def now(self) -> datetime:
        return _EPOCH + timedelta(microseconds=self.time // 1000)

    def schedule(self, action: abc.ScheduledAction[Any], state: Any = None) -> abc.DisposableBase:
        return self._schedule_at(self.time, action, state)

    def schedule_relative(
        self, duetime: typing.RelativeTime, action: abc.ScheduledAction[Any], state: Any = None
    ) -> abc.DisposableBase:
        return self._schedule_at(self.time + nanoseconds(self.to_seconds(duetime)), action, state)

    def schedule_absolute(
        self, duetime: typing.AbsoluteTime, action: abc.ScheduledAction[Any], state: Any = None
    ) -> abc.DisposableBase:
        return self._schedule_at(nanoseconds(self.to_seconds(duetime)), action, state)

    def _schedule_at(self, stamp: int, action: abc.ScheduledAction[Any], state: Any) -> abc.DisposableBase:
        started = SingleAssignmentDisposable()

        def start() -> None:
            started.disposable = self.invoke_action(action, state)

        return CompositeDisposable(self.call_at(stamp, start), started)


class Alarm(abc.DisposableBase):
    """A resettable one-shot timer."""

    def __init__(self, loop: EventLoop, action: Callable[[], None]) -> None:
        self._loop, self._action = loop, action
        self._timer: Timer | None = None

    def set(self, stamp: int | None) -> None:
        """Replaces the stamp at which it fires. None cancels it."""
        if self._timer is not None:
            self._timer.dispose()
        self._timer = None if stamp is None else self._loop.call_at(stamp, self._action)

    def dispose(self) -> None:
        self.set(None)


def loop_of(scheduler: abc.SchedulerBase | None, user: str) -> EventLoop:
    """The loop that a stream was subscribed on. Outside a graph it raises an error that names `user`."""
    if not isinstance(scheduler, EventLoop):
        raise InputError(
            f"{user} works on a graph's clock; pass its stream to graph.stream(name, ...) and run the graph"
        )
    return scheduler
