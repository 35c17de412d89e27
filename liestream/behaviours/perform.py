"""`act.perform`: runs a behaviour tree on an arm and its gripper."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops
from reactivex.subject import BehaviorSubject, Subject

from liestream.behaviours.action import Ending, Failure, Progress, checked_action, checked_stream
from liestream.behaviours.actor import Actor, Scope
from liestream.behaviours.background_search import SearchWorker, Where
from liestream.errors import Fault, InputError
from liestream.messages import JointState, Scene
from liestream.motion.tasks import Task
from liestream.operators.objective import objective
from liestream.operators.stage import Stage, staged
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.clock import nanoseconds
from liestream.streams.device_protocols import Arm, has_gripper

_GRACE = nanoseconds(0.1)  # for which the setpoint of an ended action holds, until the next action's replaces it


def perform(
    graph: Graph,
    arm: Arm,
    behaviour: Observable[Progress],
    joints: Observable[JointState],
    robot: Robot,
    *,
    scene: Observable[Scene] | Scene | None = None,
    safety: Sequence[Task] = (),
    where: Where = "process",
) -> Observable[Ending]:
    """Drives an arm and its gripper by a behaviour, from the first joint reading on, and emits each action's ending.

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
        loop, in_command = stage.loop, None
        searches = SearchWorker(stage, where) if root._may_plan else None
        readings = _latched(stage, joints)
        scenes = _latched(stage, scene) if isinstance(scene, Observable) else scene

        def take(progress: Progress) -> None:
            nonlocal in_command
            if progress.setpoint is not None:
                in_command = progress
                grace.set(None)
                setpoints.on_next(progress.setpoint)
            if progress.opening is not None:
                if not has_gripper(arm):
                    raise Fault(f"{progress.action} needs a gripper, and a {type(arm).__name__} has none")
                openings.on_next(progress.opening)
            if progress.errors or progress.opening is not None:
                stage.emit(replace(progress, setpoint=None))

        def note(ending: Ending) -> None:
            if in_command is not None and in_command.action == ending.action:
                grace.set(loop.time + _GRACE)

        def expire_setpoint() -> None:
            if in_command is not None and getattr(in_command.setpoint, "until", 0) > loop.time:
                setpoints.on_next(replace(in_command.setpoint, until=loop.time))

        def finish() -> None:
            expire_setpoint()
            setpoints.on_completed()
            stage.complete()

        def failed(error: Exception, _: object) -> Observable[Progress]:
            if not isinstance(error, Failure):
                return rx.throw(error)
            loop.health.fail(str(error))
            return rx.empty()

        def begin() -> None:
            scope = Scope(loop, Actor(robot, readings, scenes, tuple(safety), endings, searches))
            inside: Observable[Progress] = Observable(lambda observer, _: root.subscribe(observer, scheduler=scope))
            stage.subscribe(inside.pipe(ops.catch(failed)), take, finish)

        grace, first_reading = stage.alarm(expire_setpoint), stage.alarm(begin)
        stage.subscribe(endings, note)
        stage.subscribe(readings.pipe(ops.take(1)), lambda _: first_reading.set(loop.time))

    prefix = "".join(getattr(joints, "name", "").rpartition("/")[:2])
    graph.drive(arm, setpoints)
    if has_gripper(arm):
        graph.grip(arm, openings)
    # A graph unsubscribes from its last stream first, so "endings" still emits what the run's end cancels.
    named = graph.stream(f"{prefix}endings", endings)
    graph.stream(f"{prefix}progress", staged(start, "act.perform"))
    return named


def _latched(stage: Stage[Progress], stream: Observable[Any]) -> Observable[Any]:
    """The stream, subscribed to once, for actions that start later and need its last message at once."""
    nothing = object()
    newest: BehaviorSubject[Any] = BehaviorSubject(nothing)
    stage.subscribe(stream, newest.on_next)
    return newest.pipe(ops.filter(lambda message: message is not nothing))
