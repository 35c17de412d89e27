"""Has an arm and its gripper carry out a behaviour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, get_args

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops
from reactivex.subject import Subject

from liestream.behaviours.action import Ending, Failure, Progress, checked_action, checked_stream, may_plan
from liestream.behaviours.actor import Actor, Setting
from liestream.behaviours.background_search import Errands, Where
from liestream.errors import Fault, InputError
from liestream.messages import JointState, Scene
from liestream.motion.tasks import Task
from liestream.operators.objective import objective
from liestream.operators.stage import Stage, staged
from liestream.robots import Robot
from liestream.streams.clock import nanoseconds
from liestream.streams.device_protocols import Arm, has_gripper

_HANDOVER = nanoseconds(0.1)  # for which an ended action's setpoint waits for the next one's


class _Graph(Protocol):
    def stream(self, name: str, source: Observable[Any]) -> Observable[Any]: ...
    def drive(self, arm: Arm, setpoints: Observable[Any]) -> Observable[Any]: ...
    def grip(self, arm: Arm, openings: Observable[float]) -> None: ...


def perform(
    graph: _Graph,
    arm: Arm,
    behaviour: Observable[Progress],
    joints: Observable[JointState],
    robot: Robot,
    *,
    scene: Observable[Scene] | Scene | None = None,
    safety: Sequence[Task] = (),
    where: Where = "process",
) -> Observable[Ending]:
    """Drives an arm and its gripper by a behaviour, from the first joint reading on, and gives each action's ending.

    `scene` and the tasks in `safety` hold for every action that moves the arm. The streams "progress" and "endings"
    join the arm's own. The run ends with the behaviour, at rest; a failure's reason is among the report's faults.
    `where` places the planner, as `op.place` does. A behaviour that is certain never to plan has none.

    Example: `act.perform(graph, arm, act.sequence(act.reach(goal), act.grip(0)), joints, robot, scene=scene)`
    """
    root = checked_action(behaviour, "act.perform")
    checked_stream(joints, "joints")
    if not isinstance(robot, Robot):
        raise InputError(f"act.perform takes the joints and then an ls.Robot, not a {type(robot).__name__}")
    if where not in get_args(Where):
        raise InputError(f"where is 'thread' or 'process', not {where!r}")
    objective(safety, scene=scene)  # refuses bad ones now, and not when the first action moves
    setpoints: Subject[Any] = Subject()
    openings: Subject[float] = Subject()
    endings: Subject[Ending] = Subject()

    def start(stage: Stage[Progress]) -> None:
        loop, commander = stage.loop, None
        errands = Errands(stage, where) if may_plan(root) else None
        readings = _newest_first(stage, joints)
        scenes = _newest_first(stage, scene) if isinstance(scene, Observable) else scene

        def take(progress: Progress) -> None:
            nonlocal commander
            if progress.setpoint is not None:
                commander = progress
                handover.set(None)
                setpoints.on_next(progress.setpoint)
            if progress.opening is not None:
                if not has_gripper(arm):
                    raise Fault(f"{progress.action} needs a gripper, and a {type(arm).__name__} has none")
                openings.on_next(progress.opening)
            if progress.errors or progress.opening is not None:
                stage.emit(replace(progress, setpoint=None))

        def note(ending: Ending) -> None:
            if commander is not None and commander.action == ending.action:
                handover.set(loop.time + _HANDOVER)

        def withdraw() -> None:
            if commander is not None and getattr(commander.setpoint, "until", 0) > loop.time:
                setpoints.on_next(replace(commander.setpoint, until=loop.time))

        def finish() -> None:
            withdraw()
            setpoints.on_completed()
            stage.complete()

        def failed(error: Exception, _: object) -> Observable[Progress]:
            if not isinstance(error, Failure):
                return rx.throw(error)
            loop.health.fail(str(error))
            return rx.empty()

        def begin() -> None:
            setting = Setting(loop, Actor(robot, readings, scenes, tuple(safety), endings, errands))
            inside: Observable[Progress] = Observable(lambda observer, _: root.subscribe(observer, scheduler=setting))
            stage.follow(inside.pipe(ops.catch(failed)), take, finish)

        handover, opening = stage.alarm(withdraw), stage.alarm(begin)
        stage.follow(endings, note)
        stage.follow(readings.pipe(ops.take(1)), lambda _: opening.set(loop.time))

    prefix = "".join(getattr(joints, "name", "").rpartition("/")[:2])
    graph.drive(arm, setpoints)
    if has_gripper(arm):
        graph.grip(arm, openings)
    # A graph unsubscribes from its last stream first, so "endings" still hears of what the run's end cancels.
    named = graph.stream(f"{prefix}endings", endings)
    graph.stream(f"{prefix}progress", staged(start, "act.perform"))
    return named


def _newest_first(stage: Stage[Progress], stream: Observable[Any]) -> Observable[Any]:
    """The stream, subscribed to once, for actions that start later and need its last message at once."""
    newest: list[Any] = []
    later: Subject[Any] = Subject()

    def take(message: Any) -> None:
        newest[:] = [message]
        later.on_next(message)

    def subscribe(observer: Any, _: object = None) -> Any:
        subscription = later.subscribe(observer)
        for message in newest:
            observer.on_next(message)
        return subscription

    stage.follow(stream, take)
    return Observable(subscribe)
