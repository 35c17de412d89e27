"""One run of a graph, whatever its clock: it takes inputs instant by instant, and has an order for every motor."""

from __future__ import annotations

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, Protocol

from reactivex import Observable
from reactivex.disposable import CompositeDisposable

from liestream.errors import Fault, InputError
from liestream.motion.setpoints import expiry
from liestream.runtime.graph_plan import ArmPlan, Plan
from liestream.runtime.motor import Order, Setpoint, Tick
from liestream.runtime.report import ArmReport, Meter, Report
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.event_loop import Alarm, Loop
from liestream.streams.health import describe
from liestream.streams.inlet import Inlet

END = object()  # a source's last word
Event = tuple[str, Any]  # a source's name and its message, or an arm's name and its Tick

_FIRST_MESSAGE_PATIENCE = 2.0  # seconds; cameras take a while to start


class Tap(Protocol):
    """Sees all that a session does."""

    def message(self, stream: str, time: int, message: Any) -> None:
        """A message passes on a named stream."""

    def instant(self, time: int, events: Sequence[Event]) -> None:
        """These inputs, and everything up to their instant, have been computed."""


@dataclass
class _ArmState:
    plan: ArmPlan
    setpoint: Setpoint | None = None
    grip: float | None = None
    lag: float = 0.0
    ticked: int | None = None
    late: int = 0
    limited: Counter[str] = field(default_factory=Counter)


class Session:
    """Wires a plan to a loop. A runner feeds it, and stops the arms once it is `over`."""

    def __init__(self, plan: Plan, duration: float | None, watch: Callable[[Report], None] | None = None) -> None:
        self.plan, self.loop = plan, Loop()
        self.health, self.loop.streams = self.loop.health, self._named
        self.end = math.inf if duration is None else nanoseconds(duration)
        self.time = -1  # everything up to this stamp has been computed
        self.stopping = self.interrupted = False
        self.real_time: Callable[[], int] = lambda: self.loop.time
        self.taps: list[Tap] = []
        self.on_setpoint: dict[str, Callable[[Setpoint], None]] = {}
        self._arms = {name: _ArmState(arm) for name, arm in plan.arms.items()}
        self._meters: defaultdict[str, Meter] = defaultdict(Meter)
        self._completed: set[str] = set()
        self._silences: dict[str, Alarm] = {}
        self._admitted = 0
        self._subscriptions = CompositeDisposable()
        self._thread = threading.get_ident()
        self._wired = False
        self._watch, self._watch_due = watch, 0

    def wire(self) -> None:
        """Subscribes to every named stream, which tells the loop of the sources. Nothing is opened yet."""
        for arm in self._arms.values():
            self.plan.subject(arm.plan.stream("setpoints")).subscribe(partial(self._aim, arm))
            if arm.plan.stream("grip") in self.plan.sources:
                self.plan.subject(arm.plan.stream("grip")).subscribe(partial(self._grip, arm))
        self._wired = True
        # Last first, so that a stream that speaks as soon as it is subscribed to has its listeners.
        for name, source in reversed(self.plan.sources.items()):
            handlers = (partial(handler, name) for handler in (self._publish, self._fail, self._complete))
            self._subscriptions.add(source.subscribe(*handlers, scheduler=self.loop))
        known = [*self.loop.inlets, *self.plan.defined()]
        if twice := [name for name in self.loop.inlets if name in self.plan.defined() or name in self._arms]:
            raise InputError(f"a source and another stream are both named {twice[0]!r}; rename one")
        idle = {arm.plan.stream("setpoints") for arm in self._arms.values()}
        if unknown := [name for name in self.plan.subjects if name not in known and name not in idle]:
            raise InputError(f"the graph has no stream {unknown[0]!r}; it has {', '.join(known) or 'none'}")
        if not known:
            raise InputError("the graph is empty; give it a stream with graph.stream(name, ...) or graph.drive(...)")
        for name in known:
            self._meters[name] = self._meters.pop(name, Meter())

    def new_inlets(self) -> Sequence[Inlet[Any]]:
        """The sources that have appeared since the last call. The runner opens them."""
        if len(self.loop.inlets) == self._admitted:
            return ()
        inlets = list(self.loop.inlets.values())[self._admitted :]
        self._admitted += len(inlets)
        for inlet in inlets:
            if inlet.silence is not None:
                alarm = Alarm(self.loop, partial(self._fell_silent, inlet))
                alarm.set(self.loop.time + nanoseconds(max(inlet.silence, _FIRST_MESSAGE_PATIENCE)))
                self._silences[inlet.name] = alarm
        return inlets

    def deliver(self, now: int, events: Sequence[Event] = ()) -> None:
        """Runs the timers before `now`, the events at an instant of their own, and the timers of that instant."""
        now = self.time = max(now, self.time + 1)
        loop = self.loop
        for name, _ in events:
            if name in self._silences:  # it was the graph that was busy, not the source that was silent
                self._silences[name].set(None)
        self.run_timers_before(now)
        loop.time = now
        for name, message in events:
            self._guarded(self._take, name, message)
        self._guarded(loop.run_until, now)
        for tap in self.taps:
            tap.instant(now, events)
        if self._watch is not None and now >= self._watch_due:
            self._watch_due = now + NS // 10
            self._guarded(self._watch, self.report())

    def run_timers_before(self, now: int) -> None:
        """The first part of `deliver`."""
        while (due := self.loop.next_due()) is not None and due < now:
            self._guarded(self.loop.run_until, now - 1)

    def order(self, arm: str) -> Order:
        """What a motor should know now."""
        return Order(self.time, self._arms[arm].setpoint, self.over, self._arms[arm].grip)

    @property
    def over(self) -> bool:
        """Whether the run has failed, was stopped, has had its time, or has nothing more to do."""
        if self.health.faults or self.time >= self.end or self._has_run_dry():
            self.stopping = True
        return self.stopping

    def close(self) -> None:
        """Unsubscribes, and completes the named streams for those who listen from outside."""
        self._wired = False
        self.taps.clear()  # what is said on the way out is in no recording
        self._guarded(self._subscriptions.dispose)
        for subject in self.plan.subjects.values():
            self._guarded(subject.on_completed)

    def report(self) -> Report:
        """The run so far."""
        return Report(
            duration=max(self.time, 0) / NS,
            interrupted=self.interrupted,
            faults=tuple(self.health.faults),
            incidents=self.health.incidents,
            streams={name: meter.report() for name, meter in self._meters.items()},
            drops=dict(self.health.drops),
            arms={
                name: ArmReport(
                    arm.lag, arm.late, {why: n * arm.plan.drive.arm.period for why, n in arm.limited.items()}
                )
                for name, arm in self._arms.items()
            },
        )

    def _named(self, name: str) -> Observable[Any]:
        if name not in self.loop.inlets and name not in self.plan.defined():
            raise Fault(f"a placed stage listens to {name!r}, which only it uses; name it with graph.stream first")
        return self.plan.subject(name)

    def _guarded(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self.health.fail(describe(error))

    def _take(self, name: str, message: Any) -> None:
        if name in self._arms:
            self._take_tick(self._arms[name], message)
            return
        inlet, now = self.loop.inlets.get(name), self.loop.time
        if inlet is None:  # recorded, but of no use to the graph that replays it
            return
        if name in self._silences:
            assert inlet.silence is not None
            self.health.recovered(_silence_of(inlet), now)
            self._silences[name].set(None if message is END else now + nanoseconds(inlet.silence))
        if message is END:
            self._complete(name)
            inlet.subject.on_completed()
        else:
            self._publish(name, message)
            inlet.subject.on_next(message)

    def _take_tick(self, arm: _ArmState, tick: Tick) -> None:
        if tick.fault is not None:
            self.health.fail(tick.fault if len(self._arms) == 1 else f"{arm.plan.name}: {tick.fault}")
        if arm.ticked is not None and tick.now - arm.ticked > 1.5 * NS * arm.plan.drive.arm.period:
            arm.late += 1
        arm.lag, arm.ticked = tick.lag, tick.now
        if tick.limited:
            arm.limited[tick.limited] += 1
        if tick.command is not None:
            self._publish(arm.plan.stream("commands"), tick.command)
        if tick.reading is not None:
            self._publish(arm.plan.stream("joints"), tick.reading)

    def _publish(self, name: str, message: Any) -> None:
        if threading.get_ident() != self._thread:
            self.health.fail(f"stream {name!r} spoke from another thread; bring it in with ls.sources.external(...)")
            return
        self._meters[name].add(message, self.real_time())
        for tap in self.taps:
            tap.message(name, self.loop.time, message)
        if subject := self.plan.subjects.get(name):
            subject.on_next(message)

    def _fail(self, name: str, error: Exception) -> None:
        if self._wired and not self.health.faults:  # what follows from a fault would only hide it
            if self.time < 0 and isinstance(error, InputError):
                raise error
            self.health.fail(f"stream {name!r} failed: {describe(error)}")

    def _complete(self, name: str) -> None:
        self._completed.add(name)
        if subject := self.plan.subjects.get(name):
            subject.on_completed()

    def _fell_silent(self, inlet: Inlet[Any]) -> None:
        if not self.stopping:
            self.health.trouble(_silence_of(inlet), self.loop.time)

    def _aim(self, arm: _ArmState, setpoint: object) -> None:
        if not isinstance(setpoint, Setpoint):
            raise Fault(
                f"an arm is driven by ToolTargets, JointCommands or Objectives, not by a {type(setpoint).__name__}; "
                "op.move turns Features into ToolTargets"
            )
        arm.setpoint = setpoint
        if listener := self.on_setpoint.get(arm.plan.name):
            listener(setpoint)

    def _grip(self, arm: _ArmState, opening: object) -> None:
        if not isinstance(opening, Real) or not 0 <= float(opening) <= 1:
            raise Fault(f"a gripper's opening is a number from 0 (closed) to 1 (open), not {opening!r}")
        arm.grip = float(opening)

    def _has_run_dry(self) -> bool:
        if not self._completed:
            return False
        driven = [arm for arm in self._arms.values() if arm.plan.stream("setpoints") in self.plan.sources]
        if not driven:
            return self._completed.issuperset(self.plan.sources)
        return all(arm.plan.stream("setpoints") in self._completed and self._spent(arm.setpoint) for arm in driven)

    def _spent(self, setpoint: Setpoint | None) -> bool:
        return setpoint is None or expiry(setpoint) <= self.time


def _silence_of(inlet: Inlet[Any]) -> str:
    return f"{inlet.title} has fallen silent"
