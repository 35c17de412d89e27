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
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.robots import Robot
from liestream.runtime.cluster import across_ranks
from liestream.runtime.graph_plan import ArmPlan, Plan
from liestream.runtime.live import LiveRunner
from liestream.runtime.motor import Drive, Setpoint
from liestream.runtime.report import ReplayReport, Report
from liestream.runtime.session import Session
from liestream.runtime.virtual import VirtualRunner
from liestream.streams.device_protocols import Arm, check_device, has_gripper
from liestream.streams.health import describe
from liestream.streams.named_streams import Named
from liestream.transport.ipc.child_process import refuse_if_importing

if TYPE_CHECKING:
    from liestream.runtime.recorder import SessionRecorder

Message = TypeVar("Message")

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*(/[A-Za-z][A-Za-z0-9_]*)*")
_RUNNERS: dict[str, type[LiveRunner | VirtualRunner]] = {"live": LiveRunner, "virtual": VirtualRunner}
_holding: ContextVar[bool] = ContextVar("holding", default=False)


class _Runner(Protocol):
    def run(self) -> None: ...
    def stop(self) -> None: ...


class RunHeld(BaseException):
    """Ends a script at its `graph.run(...)`, for the one who loads it to run the graph instead."""

    def __init__(self, graph: Graph, duration: float | None, clock: Literal["live", "virtual"]) -> None:
        self.graph, self.duration, self.clock = graph, duration, clock


@contextmanager
def holding_runs() -> Iterator[None]:
    """Meanwhile `Graph.run` opens no device, and raises `RunHeld`."""
    token = _holding.set(True)
    try:
        yield
    finally:
        _holding.reset(token)


class Graph:
    """Streams that run together on one clock. Build it, then `run` it once."""

    def __init__(self) -> None:
        self._plan = Plan()
        self._runner: _Runner | None = None
        self._stopped = False
        self._viewer: Callable[[Session], AbstractContextManager[None]] | None = None

    def stream(self, name: str, source: Observable[Message]) -> Observable[Message]:
        """Names a stream, so that it runs, is computed once for all who use the result, and is in the report."""
        if not isinstance(source, Observable):
            raise InputError(f"stream {name!r} must be a reactivex Observable, not a {type(source).__name__}")
        self._claim(name)
        self._plan.sources[name] = source
        return self[name]

    def __getitem__(self, name: str) -> Observable[Any]:
        """The stream of this name. It may be named later, which is how a loop is closed."""
        subject = self._plan.subject(name)
        return Named(name, lambda observer, _: subject.subscribe(observer))

    def joints(
        self, robot: Robot, arm: Arm, *, name: str = "arm", speed: float = 1.0, enabled: bool = True
    ) -> Observable[JointState]:
        """Adds an arm, and returns its readings. It holds still until something drives it.

        `speed` is the share of the robot's velocity limits that it may use. Unless `enabled`, commands are computed
        but never sent. Its streams are "joints", "setpoints" and "commands", after "NAME/" if it has a `name`.
        """
        if not isinstance(robot, Robot):
            raise InputError(f"the robot must be an ls.Robot, not a {type(robot).__name__}; the device comes second")
        check_device(arm, "arm", ("open", "read", "write", "stop", "close"))
        if not isinstance(speed, Real) or not 0 < speed <= 1:
            raise InputError(f"speed is a share of the velocity limits, above 0 and at most 1, not {speed!r}")
        if name in self._plan.arms or any(other.drive.arm is arm for other in self._plan.arms.values()):
            raise InputError("this arm, or one of this name, is in the graph already; give a second arm its own name=")
        plan = ArmPlan(name, Drive(robot, arm, speed, enabled))
        for kind in ("joints", "commands"):
            self._claim(plan.stream(kind))
        self._plan.arms[name] = plan
        return self[plan.stream("joints")]

    def drive(self, arm: Arm, setpoints: Observable[Setpoint]) -> Observable[JointCommand]:
        """Has an arm follow the newest of these setpoints, through the guard, and returns the commands it is sent."""
        plan = self._arm_plan(arm)
        source: Observable[Any] = setpoints
        self.stream(plan.stream("setpoints"), source)
        return self[plan.stream("commands")]

    def grip(self, arm: Arm, openings: Observable[float]) -> None:
        """Has an arm's gripper follow these openings, from 0 (closed) to 1 (open). A stop leaves it as it is."""
        if not has_gripper(arm):
            raise InputError(f"a {type(arm).__name__} has no gripper; name one, or give it a method grip(opening)")
        self.stream(self._arm_plan(arm).stream("grip"), openings)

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
        """Runs for `duration` seconds, or until the streams end, something fails, `stop` is called or Ctrl-C is hit.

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
        if _holding.get():
            raise RunHeld(self, duration, clock)
        refuse_if_importing()
        with across_ranks(live=clock == "live"):
            session = self._begin(duration, watch)
            session.loop.live = clock == "live"
            recorder = _recorder(session, record, clock, force, jpeg)
            return self._carry_out(session, _RUNNERS[clock](session), recorder)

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
    ) -> ReplayReport:
        """Runs on the inputs of a recording, in place of the devices, which are not opened.

        `check` compares the outputs with the recorded ones, and ends at the first difference. `speed` is a multiple of
        real time; without it the replay is as fast as it can be. Both hold from `start` to `end`, in seconds.
        """
        from liestream.runtime.replay import Playback, ReplayRunner

        if _holding.get():
            raise RunHeld(self, None, "virtual")
        with across_ranks(live=False):  # rank 0 replays alone
            session = self._begin(None, watch)
        runner = ReplayRunner(session, Playback(Path(path), check, speed, start, end))
        if record is not None and Path(record).exists() and Path(record).samefile(path):
            raise InputError(f"{record} is the recording that is replayed; record to another file")
        report = self._carry_out(session, runner, _recorder(session, record, "replay", force, None))
        checked = runner.comparison
        compared, difference = (None, None) if checked is None else (checked.compared, checked.difference)
        return ReplayReport(**vars(report), compared=compared, difference=difference, warnings=tuple(runner.warnings))

    def stop(self) -> None:
        """Brakes the arms and ends the run. Any thread may call it."""
        self._stopped = True
        if self._runner is not None:
            self._runner.stop()

    def _arm_plan(self, arm: Arm) -> ArmPlan:
        for plan in self._plan.arms.values():
            if plan.drive.arm is arm:
                return plan
        raise InputError("this arm is not in the graph; add it first, with graph.joints(robot, arm)")

    def _begin(self, duration: float | None, watch: Callable[[Report], None] | None) -> Session:
        if self._runner is not None:
            raise InputError("a graph runs once; build it again for another run")
        return Session(self._plan, duration, watch)

    def _carry_out(self, session: Session, runner: _Runner, recorder: SessionRecorder | None) -> Report:
        self._runner, viewing = runner, ExitStack()
        try:
            session.wire()
            if self._viewer is not None:
                viewing.enter_context(self._viewer(session))
            if self._stopped:
                runner.stop()
            with self._stopping_on_signals(session):
                runner.run()
        except KeyboardInterrupt:
            session.interrupted = True
        except (Fault, InputError) as error:
            if isinstance(error, InputError) and (
                session.time < 0 or not isinstance(runner, LiveRunner | VirtualRunner)
            ):
                raise
            session.health.fail(describe(error))
        finally:
            if recorder is not None:
                recorder.close()
            session.close()
            viewing.close()
        return session.report()

    def _claim(self, name: str) -> None:
        if self._runner is not None:
            raise InputError("a graph cannot change once it runs")
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(f"a stream's name is made of letters, digits, _ and /, such as 'left/tags', not {name!r}")
        if name in self._plan.defined():
            raise InputError(f"the graph has a stream {name!r} already; choose another name")

    @contextmanager
    def _stopping_on_signals(self, session: Session) -> Iterator[None]:
        def interrupt(_: int, __: FrameType | None) -> None:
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


def plan_of(graph: Graph) -> Plan:
    """What a graph consists of, for the library's own use."""
    return graph._plan


def _recorder(
    session: Session, path: str | os.PathLike[str] | None, clock: str, force: bool, jpeg: int | None
) -> SessionRecorder | None:
    if path is None:
        return None
    from liestream.runtime.recorder import SessionRecorder

    recorder = SessionRecorder(session, Path(path), clock, force=force, jpeg=jpeg)
    session.taps.append(recorder)
    return recorder
