"""The Graph: named streams, the arms they drive, and running them."""

from __future__ import annotations

import math
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.motion.cell.calibration import Calibration
from liestream.motion.setpoints import Setpoint
from liestream.robots import Robot
from liestream.robots.space_limits import Limits
from liestream.runtime.cautions import cautions
from liestream.runtime.cluster import across_ranks
from liestream.runtime.graph_spec import SPEED_LIMIT, ArmSpec, GraphSpec
from liestream.runtime.live import LiveRunner
from liestream.runtime.motor import Drive
from liestream.runtime.report import ReplayReport, Report
from liestream.runtime.session import Session
from liestream.runtime.virtual import VirtualRunner
from liestream.streams.device_protocols import Arm, has_gripper
from liestream.streams.health import describe
from liestream.streams.named_streams import NamedStream
from liestream.transport.ipc.child_process import refuse_if_importing

if TYPE_CHECKING:
    from liestream.runtime.recorder import SessionRecorder
    from liestream.runtime.replay import ReplayRunner

    _Runner = LiveRunner | VirtualRunner | ReplayRunner

Message = TypeVar("Message")

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*(/[A-Za-z][A-Za-z0-9_]*)*")
_RUNNERS: dict[str, type[LiveRunner | VirtualRunner]] = {"live": LiveRunner, "virtual": VirtualRunner}
_deferring: ContextVar[bool] = ContextVar("deferring", default=False)


class RunDeferred(BaseException):
    """Raised by a script's `graph.run(...)` under `deferring_runs`, so that its loader can run the graph instead."""

    def __init__(self, graph: Graph, duration: float | None, clock: Literal["live", "virtual"]) -> None:
        self.graph, self.duration, self.clock = graph, duration, clock


@contextmanager
def deferring_runs() -> Iterator[None]:
    """Inside the `with`, `Graph.run` and `Graph.replay` open no device, and raise `RunDeferred`."""
    token = _deferring.set(True)
    try:
        yield
    finally:
        _deferring.reset(token)


class Graph:
    """Streams that run together on one clock. Build it, then `run` it once."""

    def __init__(self) -> None:
        self._spec = GraphSpec()
        self._runner: _Runner | None = None
        self._stopped = False
        self._viewer: Callable[[Session], AbstractContextManager[None]] | None = None

    def stream(self, name: str, source: Observable[Message]) -> Observable[Message]:
        """Names a stream, so that it runs, is computed once for all its subscribers, and is in the report."""
        if not isinstance(source, Observable):
            raise InputError(f"stream {name!r} must be a reactivex Observable, not a {type(source).__name__}")
        self._check_new_name(name)
        self._spec.sources[name] = source
        return self[name]

    def __getitem__(self, name: str) -> Observable[Any]:
        """The stream of this name. It may be named later, which is how a feedback loop is closed."""
        subject = self._spec.subject(name)
        return NamedStream(name, lambda observer, _: subject.subscribe(observer))

    def joints(
        self,
        robot: Robot,
        arm: Arm,
        *,
        name: str = "arm",
        speed: float = 1.0,
        enabled: bool = True,
        calibration: Calibration | None = None,
    ) -> Observable[JointState]:
        """Adds an arm, and returns its readings. It holds still until something drives it.

        `speed` is the share of the robot's velocity limits that it may use. Unless `enabled`, commands are computed
        but never sent. Its streams are "joints", "setpoints" and "commands", after "NAME/" if it has a `name`.
        With a `calibration`, setpoints for the tool are compensated for the arm's backlash too.
        """
        spec = ArmSpec(name, Drive(robot, arm, speed, enabled, calibration))
        if name in self._spec.arms or any(other.drive.arm is arm for other in self._spec.arms.values()):
            raise InputError("this arm, or one of this name, is in the graph already; give a second arm its own name=")
        for kind in ("joints", "commands"):
            self._check_new_name(spec.stream(kind))
        self._spec.arms[name] = spec
        return self[spec.stream("joints")]

    def drive(self, arm: Arm, setpoints: Observable[Setpoint]) -> Observable[JointCommand]:
        """Has an arm follow the newest of these setpoints, through the guard, and returns the commands it is sent."""
        spec = self._arm_spec(arm)
        self.stream(spec.stream("setpoints"), setpoints)
        return self[spec.stream("commands")]

    def grip(self, arm: Arm, openings: Observable[float]) -> None:
        """Has an arm's gripper follow these openings, from 0 (closed) to 1 (open). A stop leaves it as it is."""
        if not has_gripper(arm):
            raise InputError(f"a {type(arm).__name__} has no gripper; name one, or give it a method grip(opening)")
        self.stream(self._arm_spec(arm).stream("grip"), openings)

    def limit_speed(self, arm: Arm, speeds: Observable[float]) -> None:
        """Keeps an arm's tool below the newest of these speeds, in m/s, as well as below its robot's `tool_speed`.

        An arm that is faster brakes at once. With 0 it holds still, and `math.inf` lifts this limit again.
        """
        spec = self._arm_spec(arm)
        self.stream(spec.stream(SPEED_LIMIT), speeds)
        if spec.drive.robot.limits is None:  # a limit may come at any time, so its stops are checked from the start
            drive = replace(spec.drive, robot=spec.drive.robot.with_limits(Limits()))
            self._spec.arms[spec.name] = replace(spec, drive=drive)

    def run(
        self,
        duration: float | None = None,
        clock: Literal["live", "virtual"] = "live",
        *,
        record: str | os.PathLike[str] | None = None,
        force: bool = False,
        jpeg: int | None = None,
        watch: Callable[[Report], None] | None = None,
    ) -> Report:
        """Runs for `duration` seconds, or until the streams complete, something fails, or `stop` or Ctrl-C ends it.

        It then brakes every arm, closes every device and returns the report. A failure raises nothing: see the
        report's `ok` and `causes`. `watch` is given the report so far, ten times a second.

        `record` names an MCAP file for every named stream; `force` lets it overwrite one. Images are lossless, unless
        `jpeg` gives a quality from 1 to 100.

        Under `mpiexec` only rank 0 returns. The others serve its placed stages, and then exit.
        """
        if clock not in _RUNNERS:
            raise InputError(f"clock is 'live' or 'virtual', not {clock!r}")
        if duration is not None and not (isinstance(duration, int | float) and 0 < duration < math.inf):
            raise InputError(f"duration is a number of seconds above 0, or None, not {duration!r}")
        if _deferring.get():
            raise RunDeferred(self, duration, clock)
        refuse_if_importing()
        with across_ranks(live=clock == "live"):
            session = self._new_session(duration, watch)
            session.loop.live = clock == "live"
            recorder = _attach_recorder(session, record, clock, force, jpeg)
            for warning in cautions(self._spec, live=clock == "live"):
                session.health.warn(warning)
            return self._execute(session, _RUNNERS[clock](session), recorder)

    def replay(
        self,
        path: str | os.PathLike[str],
        *,
        check: bool = False,
        speed: float | None = None,
        start: float = 0.0,
        end: float | None = None,
        record: str | os.PathLike[str] | None = None,
        force: bool = False,
        watch: Callable[[Report], None] | None = None,
        playback_rate: float | None = None,
    ) -> ReplayReport:
        """Runs on the inputs of a recording, in place of the devices, which are not opened.

        `check` compares the outputs with the recorded ones, and ends at the first difference. `playback_rate` is a
        multiple of real time; without it the replay is as fast as it can be. Both hold from `start` to `end`, in
        seconds. `speed` is the older name of `playback_rate`.
        """
        from liestream.runtime.replay import ReplayRunner

        if speed is not None and playback_rate is not None:
            raise InputError("speed is the older name of playback_rate; give only playback_rate (--playback-rate)")
        if _deferring.get():
            raise RunDeferred(self, None, "virtual")
        with across_ranks(live=False):  # rank 0 replays alone
            session = self._new_session(None, watch)
        runner = ReplayRunner(session, Path(path), check, playback_rate if speed is None else speed, start, end)
        if record is not None and Path(record).exists() and Path(record).samefile(path):
            raise InputError(f"{record} is the recording that is replayed; record to another file")
        report = self._execute(session, runner, _attach_recorder(session, record, "replay", force, None))
        checked = runner.comparison
        compared, difference = (None, None) if checked is None else (checked.compared, checked.difference)
        report = replace(report, warnings=(*report.warnings, *runner.warnings))
        return ReplayReport(**vars(report), compared=compared, difference=difference)

    def stop(self) -> None:
        """Brakes the arms and ends the run. Any thread may call it."""
        self._stopped = True
        if self._runner is not None:
            self._runner.stop()

    def _arm_spec(self, arm: Arm) -> ArmSpec:
        for spec in self._spec.arms.values():
            if spec.drive.arm is arm:
                return spec
        raise InputError("this arm is not in the graph; add it first, with graph.joints(robot, arm)")

    def _new_session(self, duration: float | None, watch: Callable[[Report], None] | None) -> Session:
        if self._runner is not None:
            raise InputError("a graph runs once; build it again for another run")
        return Session(self._spec, duration, watch)

    def _execute(self, session: Session, runner: _Runner, recorder: SessionRecorder | None) -> Report:
        self._runner, viewing = runner, ExitStack()
        try:
            session.subscribe()
            if self._viewer is not None:
                viewing.enter_context(self._viewer(session))
            if self._stopped:
                runner.stop()
            with self._stopping_on_signals(session):
                runner.run()
        except KeyboardInterrupt:
            session.interrupted = True
        except (Fault, InputError) as error:
            replaying = not isinstance(runner, LiveRunner | VirtualRunner)
            if isinstance(error, InputError) and (session.time < 0 or replaying):
                raise
            session.health.fail(describe(error))
        finally:
            if recorder is not None:
                recorder.close()
            session.close()
            viewing.close()
        return session.report()

    def _check_new_name(self, name: str) -> None:
        if self._runner is not None:
            raise InputError("a graph cannot change once it runs")
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(f"a stream's name is made of letters, digits, _ and /, such as 'left/tags', not {name!r}")
        if name in self._spec.defined():
            raise InputError(f"the graph has a stream {name!r} already; choose another name")

    @contextmanager
    def _stopping_on_signals(self, session: Session) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            again, session.interrupted = session.interrupted, True
            self.stop()
            if again or session.time < 0:  # something hangs, or nothing moves yet
                raise KeyboardInterrupt

        in_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)  # None is one that C code had set


def spec_of(graph: Graph) -> GraphSpec:
    """A graph's streams and arms, for the library's own use."""
    return graph._spec


def _attach_recorder(
    session: Session, path: str | os.PathLike[str] | None, clock: str, force: bool, jpeg: int | None
) -> SessionRecorder | None:
    if path is None:
        return None
    from liestream.runtime.recorder import SessionRecorder

    recorder = SessionRecorder(session, Path(path), clock, force=force, jpeg=jpeg)
    session.taps.append(recorder)
    return recorder
