"""One run of a graph, on any clock: it takes inputs instant by instant, and keeps each motor's newest setpoint."""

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
from liestream.motion.safety.stalls import longest_gap
from liestream.motion.setpoints import Setpoint, expiry
from liestream.runtime.graph_spec import SPEED_LIMIT, ArmSpec, GraphSpec, check_names
from liestream.runtime.motor import MotorInput, Tick
from liestream.runtime.report import ArmReport, Meter, Report
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.event_loop import Alarm, EventLoop
from liestream.streams.health import describe
from liestream.streams.inlet import Inlet

END = object()  # in place of a message: the source has completed
Event = tuple[str, Any]  # a source's name and its message, or an arm's name and its Tick

_FIRST_MESSAGE_TIMEOUT = 2.0  # seconds; cameras take a while to start


class Tap(Protocol):
    """An observer of a whole session, such as the recorder."""

    def message(self, stream: str, time: int, message: Any) -> None:
        """Called for each message of a named stream."""

    def instant(self, time: int, events: Sequence[Event]) -> None:
        """Called once these inputs, and everything up to their instant, have been computed."""


@dataclass
class _ArmState:
    spec: ArmSpec
    setpoint: Setpoint | None = None
    grip: float | None = None
    tool_speed: float = math.inf
    lag: float = 0.0
    last_tick: int | None = None
    late: int = 0
    limited: Counter[str] = field(default_factory=Counter)


class Session:
    """Runs a graph's streams on an event loop. A runner feeds it inputs, and stops the arms once it is `over`."""

    def __init__(self, spec: GraphSpec, duration: float | None, watch: Callable[[Report], None] | None) -> None:
        self.spec, self.loop = spec, EventLoop()
        self.health, self.loop.named = self.loop.health, self._named
        self.end = math.inf if duration is None else nanoseconds(duration)
        self.time = -1  # everything up to this stamp has been computed
        self.stopping = self.interrupted = False
        self.real_time: Callable[[], int] = lambda: self.loop.time
        self.taps: list[Tap] = []
        self.on_input: dict[str, Callable[[Setpoint | None, float], None]] = {}  # gets a setpoint and a speed limit
        self._arms = {name: _ArmState(arm) for name, arm in spec.arms.items()}
        self._meters: defaultdict[str, Meter] = defaultdict(Meter)
        self._completed: set[str] = set()
        self._timeouts: dict[str, Alarm] = {}
        self._known_inlets = 0
        self._subscriptions = CompositeDisposable()
        self._thread = threading.get_ident()
        self._subscribed = False
        self._watch, self._watch_due = watch, 0

    def subscribe(self) -> None:
        """Subscribes to every named stream, which attaches the inlets to the loop. Nothing is opened yet."""
        for arm in self._arms.values():
            self.spec.subject(arm.spec.stream("setpoints")).subscribe(partial(self._take_setpoint, arm))
            for kind, take in (("grip", self._take_grip), (SPEED_LIMIT, self._take_speed_limit)):
                if arm.spec.stream(kind) in self.spec.sources:
                    self.spec.subject(arm.spec.stream(kind)).subscribe(partial(take, arm))
        self._subscribed = True
        # Last first, so that a stream that emits on subscription has its own subscribers by then.
        for name, source in reversed(self.spec.sources.items()):
            handlers = (partial(handler, name) for handler in (self._publish, self._fail, self._complete))
            self._subscriptions.add(source.subscribe(*handlers, scheduler=self.loop))
        known = [*self.loop.inlets, *self.spec.defined()]
        if twice := [name for name in self.loop.inlets if name in self.spec.defined() or name in self._arms]:
            raise InputError(f"a source and another stream are both named {twice[0]!r}; rename one")
        idle = {arm.spec.stream("setpoints") for arm in self._arms.values()}
        check_names(known, [name for name in self.spec.subjects if name not in idle])
        for name in known:
            self._meters[name] = self._meters.pop(name, Meter())

    def new_inlets(self) -> Sequence[Inlet[Any]]:
        """The sources that have appeared since the last call. The runner opens them."""
        if len(self.loop.inlets) == self._known_inlets:
            return ()
        inlets = list(self.loop.inlets.values())[self._known_inlets :]
        self._known_inlets += len(inlets)
        for inlet in inlets:
            if inlet.timeout is not None:
                alarm = Alarm(self.loop, partial(self._timed_out, inlet))
                alarm.set(self.loop.time + nanoseconds(max(inlet.timeout, _FIRST_MESSAGE_TIMEOUT)))
                self._timeouts[inlet.name] = alarm
        return inlets

    def deliver(self, now: int, events: Sequence[Event]) -> None:
        """Runs the timers before `now`, the events at an instant of their own, and the timers of that instant."""
        now = self.time = max(now, self.time + 1)
        loop = self.loop
        for name, _ in events:
            if name in self._timeouts:  # it was the graph that was busy, not the source that was silent
                self._timeouts[name].set(None)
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
        """Runs the timers that are due before `now`. An exception in one is a fault, and the rest still run."""
        while (due := self.loop.next_due()) is not None and due < now:
            self._guarded(self.loop.run_until, now - 1)

    def motor_input(self, arm: str) -> MotorInput:
        """The input for this arm's next tick."""
        state = self._arms[arm]
        return MotorInput(self.time, state.setpoint, self.over, state.grip, state.tool_speed)

    @property
    def over(self) -> bool:
        """Whether the run has failed, was stopped, has reached its duration, or has nothing more to do."""
        if self.health.faults or self.time >= self.end or self._has_completed():
            self.stopping = True
        return self.stopping

    def close(self) -> None:
        """Unsubscribes, and completes the named streams for subscribers outside the graph."""
        self._subscribed = False
        self.taps.clear()  # what is emitted on disposal is not recorded
        self._guarded(self._subscriptions.dispose)
        for subject in self.spec.subjects.values():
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
                    arm.lag, arm.late, {why: n * arm.spec.drive.arm.period for why, n in arm.limited.items()}
                )
                for name, arm in self._arms.items()
            },
            warnings=tuple(self.health.warnings),
        )

    def _named(self, name: str) -> Observable[Any]:
        if name not in self.loop.inlets and name not in self.spec.defined():
            raise Fault(f"a placed stage subscribes to {name!r}, which only it uses; name it with graph.stream first")
        return self.spec.subject(name)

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
        if name in self._timeouts:
            assert inlet.timeout is not None
            self.health.end_incident(_timeout_cause(inlet), now)
            self._timeouts[name].set(None if message is END else now + nanoseconds(inlet.timeout))
        if message is END:
            self._complete(name)
            inlet.subject.on_completed()
        else:
            self._publish(name, message)
            inlet.subject.on_next(message)

    def _take_tick(self, arm: _ArmState, tick: Tick) -> None:
        period = arm.spec.drive.arm.period
        if arm.last_tick is not None and (gap := tick.now - arm.last_tick) > 1.5 * NS * period:
            arm.late += 1
            if gap > longest_gap(period):
                cause = self._about(arm, f"the motor loop stalled for {gap / NS:.3f} s, and went on from rest")
                self.health.begin_incident(cause, arm.last_tick)
                self.health.end_incident(cause, tick.now)
        if tick.fault is not None:
            self.health.fail(self._about(arm, tick.fault))
        arm.lag, arm.last_tick = tick.lag, tick.now
        if tick.limited:
            arm.limited[tick.limited] += 1
        if tick.command is not None:
            self._publish(arm.spec.stream("commands"), tick.command)
        if tick.reading is not None:
            self._publish(arm.spec.stream("joints"), tick.reading)

    def _about(self, arm: _ArmState, text: str) -> str:
        return text if len(self._arms) == 1 else f"{arm.spec.name}: {text}"

    def _publish(self, name: str, message: Any) -> None:
        if threading.get_ident() != self._thread:
            self.health.fail(f"stream {name!r} emitted from another thread; bring it in with ls.sources.external(...)")
            return
        self._meters[name].add(message, self.real_time())
        for tap in self.taps:
            tap.message(name, self.loop.time, message)
        if subject := self.spec.subjects.get(name):
            subject.on_next(message)

    def _fail(self, name: str, error: Exception) -> None:
        if self._subscribed and not self.health.faults:  # what follows from a fault would only hide it
            if self.time < 0 and isinstance(error, InputError):
                raise error
            self.health.fail(f"stream {name!r} failed: {describe(error)}")

    def _complete(self, name: str) -> None:
        self._completed.add(name)
        if subject := self.spec.subjects.get(name):
            subject.on_completed()

    def _timed_out(self, inlet: Inlet[Any]) -> None:
        if not self.stopping:
            self.health.begin_incident(_timeout_cause(inlet), self.loop.time)

    def _take_setpoint(self, arm: _ArmState, setpoint: object) -> None:
        if not isinstance(setpoint, Setpoint):
            raise Fault(
                f"an arm is driven by ToolTargets, JointCommands or Objectives, not by a {type(setpoint).__name__}; "
                "op.move turns Features into ToolTargets"
            )
        arm.setpoint = setpoint
        if callback := self.on_input.get(arm.spec.name):
            callback(setpoint, arm.tool_speed)

    def _take_speed_limit(self, arm: _ArmState, speed: object) -> None:
        if isinstance(speed, bool) or not isinstance(speed, Real) or not float(speed) >= 0:
            raise Fault(f"a speed limit is a number of m/s from 0 to math.inf, not {speed!r}")
        arm.tool_speed = float(speed)
        if callback := self.on_input.get(arm.spec.name):
            callback(arm.setpoint, arm.tool_speed)

    def _take_grip(self, arm: _ArmState, opening: object) -> None:
        if not isinstance(opening, Real) or not 0 <= float(opening) <= 1:
            raise Fault(f"a gripper's opening is a number from 0 (closed) to 1 (open), not {opening!r}")
        arm.grip = float(opening)

    def _has_completed(self) -> bool:
        if not self._completed:
            return False
        driven = [arm for arm in self._arms.values() if arm.spec.stream("setpoints") in self.spec.sources]
        if not driven:
            return self._completed.issuperset(self.spec.sources)
        completed = all(arm.spec.stream("setpoints") in self._completed for arm in driven)
        return completed and all(arm.setpoint is None or expiry(arm.setpoint) <= self.time for arm in driven)


def _timeout_cause(inlet: Inlet[Any]) -> str:
    return f"{inlet.title} has fallen silent"
