"""Feeds a session the inputs of a recording, at the instants at which they arrived. No device is opened."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from reactivex.subject import Subject

from liestream.errors import InputError
from liestream.messages import JointState
from liestream.motion.controller import Controller
from liestream.motion.setpoints import Setpoint
from liestream.recording.journal import ARRIVALS, Arrival, Entry, Instant
from liestream.recording.native import NativeRecording
from liestream.recording.printable import printable
from liestream.runtime.graph_spec import ArmSpec
from liestream.runtime.motor import Tick
from liestream.runtime.replay_check import Comparison, other_release
from liestream.runtime.session import END, Event, Session
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.streams.health import describe

_MAX_ENTRIES_PER_INSTANT = 1_000_000
# The journal has ten instants a second unless the graph hung. The graph's timers are run through any gap.
_MAX_GAP = nanoseconds(3600)


class RecordedStream(Subject[Any]):
    """A named stream of a replayed graph that is not computed again: it emits what the recording has."""


class ReplayRunner:
    """Replays from `start` to `end` seconds. What precedes is computed too, unpaced, since operators have state."""

    def __init__(
        self, session: Session, path: Path, check: bool, rate: float | None, start: float, end: float | None
    ) -> None:
        if rate is not None and not 0 < rate < math.inf:
            raise InputError(f"playback_rate is a multiple of real time, above 0, not {rate!r}")
        if not 0 <= start < math.inf or not (end is None or start < end < math.inf):
            raise InputError(f"the range must start at 0 s or later and end after that, not {start} to {end}")
        self._session, self._path, self._rate = session, path, rate
        self._start, self._end = nanoseconds(start), math.inf if end is None else nanoseconds(end)
        self._recording = NativeRecording(self._path)
        self._motors = {name: _ReplayedMotor(session, arm) for name, arm in session.spec.arms.items()}
        self._stand_ins = {name: s for name, s in session.spec.sources.items() if isinstance(s, RecordedStream)}
        self._stopped = False
        session.loop.replayed = self._recorded("sources")
        self.warnings = self._recording.warnings
        self.comparison = Comparison(self._comparable(), self._start, self._recording.release) if check else None
        if self.comparison is not None:
            session.taps.append(self.comparison)

    def run(self) -> None:
        """Returns at the end of the range, or at the first difference."""
        session, comparison, start, clock = self._session, self.comparison, self._start, None
        self._check_inputs()
        for time, instant, entries in self._instants():
            if self._stopped or time > self._end:
                break
            if self._rate is not None and time >= start:
                clock = clock or LiveClock()
                clock.sleep_until(round((time - start) / self._rate))
            if comparison is not None:
                comparison.expect(entries)
            session.new_inlets()
            session.deliver(time, self._events(time, instant, entries))
            if comparison is not None and comparison.difference is not None:
                return
        if session.time < start and not self._stopped:
            raise InputError(
                f"{self._path} ends at {max(session.time, 0) / NS:.2f} s, before there is anything to replay"
            )

    def stop(self) -> None:
        """Ends the replay at its next instant."""
        self._stopped = True

    def _recorded(self, kind: str) -> list[str]:
        names = self._recording.header.get(kind)
        if not isinstance(names, list | dict) or not all(name == printable(name) for name in names):
            raise InputError(f"{self._path} does not list its {kind}; it was not recorded from a graph")
        return list(names)

    def _comparable(self) -> list[str]:
        if self._recording.jpeg:
            raise InputError(f"{self._path} has JPEG images, so its bits cannot come again; leave out --check")
        recorded, spec = self._recorded("streams"), self._session.spec
        inputs = {*self._stand_ins, *(arm.stream("joints") for arm in spec.arms.values())}
        if others := sorted(set(recorded).symmetric_difference(spec.defined())):
            self.warnings.append(f"not compared, since only one side has them: {', '.join(others)}")
        return [name for name in spec.defined() if name in recorded and name not in inputs]

    def _check_inputs(self) -> None:
        for kind, needed in (("sources", self._session.loop.inlets), ("arms", self._motors)):
            recorded = self._recorded(kind)
            if missing := [name for name in needed if name not in recorded]:
                raise InputError(
                    f"the graph needs {missing[0]!r}, but the {kind} of {self._path} are "
                    f"{', '.join(recorded) or 'none'}; give it one of these names"
                    + other_release(self._recording.release)
                )

    def _instants(self) -> Iterator[tuple[int, Instant, list[Entry]]]:
        entries: list[Entry] = []
        for entry in self._recording.entries():
            if entry.stream == ARRIVALS and isinstance(entry.message, Instant):
                if not self._session.time < entry.time <= self._session.time + _MAX_GAP:
                    raise self._damaged()
                yield entry.time, entry.message, entries
                entries = []
            elif len(entries) < _MAX_ENTRIES_PER_INSTANT:
                entries.append(entry)
            else:
                raise self._damaged()

    def _events(self, now: int, instant: Instant, entries: Sequence[Entry]) -> list[Event]:
        session = self._session
        messages: defaultdict[str, deque[Any]] = defaultdict(deque)
        for stream, time, message in entries:
            messages[stream].append(message)
            if stream in self._stand_ins:
                session.loop.call_at(time, partial(self._stand_ins[stream].on_next, message))
        session.run_timers_before(now)  # a tick may have used a setpoint that one of them emits

        def next_of(stream: str) -> Any:
            if not messages[stream]:
                raise self._damaged()
            return messages[stream].popleft()

        events: list[Event] = []
        for arrival in instant.arrivals:
            if arrival.kind != "tick":
                events.append((arrival.source, END if arrival.kind == "end" else next_of(arrival.source)))
            elif motor := self._motors.get(arrival.source):
                reading = next_of(motor.spec.stream("joints")) if arrival.read else None
                events.append((arrival.source, motor.tick(arrival, reading)))
        return events

    def _damaged(self) -> InputError:
        return InputError(
            f"{self._path} does not match its own journal after {max(self._session.time, 0) / NS:.3f} s; "
            "replay the file as liestream wrote it, not one that was filtered or sorted"
        )


class _ReplayedMotor:
    """Steps a controller with the recorded readings and lag, and the setpoint that the motor had by then."""

    def __init__(self, session: Session, spec: ArmSpec) -> None:
        self.spec = spec
        self._controller: Controller | None = None
        self._setpoint: Setpoint | None = None
        self._tool_speed = math.inf
        self._queued: deque[tuple[int, Setpoint | None, float]] = deque()
        self._failed = False
        session.on_input[spec.name] = lambda setpoint, speed: self._queued.append((session.loop.time, setpoint, speed))

    def tick(self, arrival: Arrival, reading: Any) -> Tick:
        while self._queued and self._queued[0][0] <= arrival.seen:
            _, self._setpoint, self._tool_speed = self._queued.popleft()
        drive, command, fault = self.spec.drive, None, printable(arrival.fault) or None
        if not (arrival.braked or self._failed) and isinstance(reading, JointState):
            try:
                self._controller = self._controller or drive.controller(reading)
                command = self._controller.step(arrival.now, reading, self._setpoint, self._tool_speed)
            except Exception as error:
                self._failed, fault = True, describe(error)
        braked, limited = command is None, None
        if self._controller is not None:
            command = command or self._controller.brake(arrival.now)
            self._controller.replay_lag(arrival.lag)
            limited = self._controller.limited
        return Tick(arrival.now, arrival.seen, braked, reading, command, fault, limited, arrival.lag)
