"""The leaves of the behaviour tree that move the arm: `act.reach` and `act.follow`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from reactivex import Observable
from reactivex.disposable import CompositeDisposable, Disposable

from liestream.behaviours.action import Action, Failure, Progress, Stuck, action_of, checked_duration, checked_stream
from liestream.behaviours.actor import Actor, actor_of
from liestream.behaviours.planned_reach import Mode, PlanOptions, with_planning
from liestream.behaviours.task_errors import error_sizes, for_evaluation, stale_reasons
from liestream.errors import InputError
from liestream.lie import Feature
from liestream.messages import JointState, Scene
from liestream.motion.safety.standstill import StallDetector
from liestream.motion.tasks import Objective, Task, unmet
from liestream.motion.tasks.task import PerRow, Priority
from liestream.operators.move import check_speed_limits, move
from liestream.operators.objective import Objectives, objective
from liestream.operators.stage import Stage
from liestream.streams.clock import NS, nanoseconds

_ERROR_PERIOD = nanoseconds(0.04)  # between two evaluations of the errors
_OVERDUE = nanoseconds(1.0)  # after which the wait for a scene or a target is an incident
_DEFAULTS = [task.name for task in Objective(stamp=0, until=0, scene=Scene()).all_tasks]


def reach(
    tasks: Task | Sequence[Task],
    *,
    hold: float = 0.0,
    keep_active: bool = False,
    patience: float | None = 1.0,
    without: Sequence[str] = (),
    stale: float = 0.25,
    strict: bool = False,
    relax: float = 0.0,
    dead_band: float = 0.0,
    mode: Mode = "reactive",
    planner: str = "eet",
    seed: int = 0,
    time_limit: float = 10.0,
    speed: float = 0.25,
) -> Action:
    """Moves until every safety, path and goal task has been within its tolerance for `hold` seconds.

    With `keep_active` it goes on after that, until it is cancelled. After `patience` seconds without progress it fails
    with `Stuck`, or with a plain `Failure` if its data is stale; with None it never does.
    `without` names safety tasks to leave out, and `stale`, `strict`, `relax` and `dead_band` are `op.objective`'s.

    In the `mode` "planned" it first plans a path and follows that, and in "automatic" it does so when it is stuck. Each
    plan may take `time_limit` seconds, and is followed at `speed`, a share of the joints' velocity limits.

    Example: `act.reach(ls.tasks.FramePose(target=goal, tolerance=0.002), hold=0.1)`
    """
    objectives = _objectives(tasks, without, stale=stale, strict=strict, relax=relax, dead_band=dead_band)
    planning = PlanOptions(mode, planner, seed, time_limit, speed)
    steady, limit = checked_duration(hold, "hold"), None if patience is None else checked_duration(patience, "patience")
    if mode == "automatic" and limit is None:
        raise InputError("the automatic mode plans when its patience is spent, so give patience in seconds, not None")

    def start(stage: Stage[Progress]) -> None:
        actor, stall = actor_of(stage.loop, "act.reach"), StallDetector()
        met_since: int | None = None

        def check(wanted: Objective, state: JointState, sizes: dict[str, float]) -> None:
            nonlocal met_since
            if keep_active and limit is None:
                return
            now = stage.loop.time
            stale_tasks = stale_reasons(wanted, now)
            violated = unmet(wanted, actor.body, state.q, now)
            if not violated and not stale_tasks:
                met_since = now if met_since is None else met_since
                stall.reset()
                if not keep_active and now - met_since >= steady:
                    stage.complete()
                return
            met_since = None
            if limit is not None and stall.stalled_for(now, state.q, sum(sizes[name] for name in violated)) > limit:
                if stale_tasks:
                    raise Failure(next(iter(stale_tasks.values())))
                left = ", ".join(f"{name} is off by {sizes[name]:.3g}" for name in violated)
                raise Stuck(f"the arm has been stuck for {limit / NS:g} s: {left}")

        _track(stage, actor, objectives(actor), check, "act.reach waits for its scene or a target, which has not come")

    react = action_of(start, "reach")
    return react if mode == "reactive" else with_planning(react, objectives, planning, limit, keep_active)


def follow(
    features: Observable[Feature],
    tasks: Task | Sequence[Task] = (),
    *,
    max_speed: float = math.inf,
    max_turn: float = math.inf,
    without: Sequence[str] = (),
    stale: float = 0.25,
    strict: bool = False,
    relax: float = 0.0,
    dead_band: float = 0.0,
    motion_priority: Priority = "goal",
    motion_weights: PerRow = 1.0,
) -> Action:
    """Follows features as `op.move` does, as the task "motion" among `tasks`.

    It succeeds when their stream has completed and the last has expired. `max_speed` (m/s) and `max_turn` (rad/s) are
    `op.move`'s, `without` names safety tasks to leave out, and the other arguments are `op.objective`'s.

    Example: `act.follow(op.associate(reflex, intentions=[hand]), [level])`
    """
    checked_stream(features, "what act.follow follows")
    check_speed_limits(max_speed, max_turn)
    motion = {"motion_priority": motion_priority, "motion_weights": motion_weights}
    objectives = _objectives(tasks, without, stale=stale, strict=strict, relax=relax, dead_band=dead_band, **motion)

    def start(stage: Stage[Progress]) -> None:
        actor = actor_of(stage.loop, "act.follow")
        targets = features.pipe(move(actor.joints, actor.robot, max_speed=max_speed, max_turn=max_turn))
        _track(stage, actor, objectives(actor)(targets), lambda *_: None)

    return action_of(start, "follow")


def _objectives(tasks: Task | Sequence[Task], without: Sequence[str], **options: Any) -> Callable[[Actor], Objectives]:
    """Checks the arguments now, and returns a function of the actor, which is known only when the action starts."""
    if isinstance(without, str) or not isinstance(without, Sequence) or not all(isinstance(n, str) for n in without):
        raise InputError(f"without is a list of names, such as ['AvoidObstacles'], not {without!r}")
    listed = [tasks] if isinstance(tasks, Task) else tasks
    objective(listed, **options)
    own = tuple(listed)

    def of(actor: Actor) -> Objectives:
        replaced, shared = {*without, *(t.name for t in own if t.priority == "safety")}, {t.name for t in actor.safety}
        kept = [task for task in actor.safety if task.name not in replaced]
        defaults = [name for name in without if name not in shared or name in _DEFAULTS]
        return objective([*kept, *own], scene=actor.scene, without=defaults, **options)

    return of


def _track(
    stage: Stage[Progress],
    actor: Actor,
    objectives: Observable[Objective],
    check: Callable[[Objective, JointState, dict[str, float]], None],
    overdue: str | None = None,
) -> None:
    """Emits each objective as a setpoint, and the errors of the joint readings against the newest.

    `overdue` is the incident to report while the first objective is late.
    """
    newest: Objective | None = None
    loop, due = stage.loop, 0
    waiting = CompositeDisposable()

    def report(cause: str) -> None:
        loop.health.begin_incident(cause, loop.time)
        waiting.add(Disposable(lambda: loop.health.end_incident(cause, loop.time)))

    if overdue is not None:
        waiting.add(loop.call_at(loop.time + _OVERDUE, partial(report, overdue)))
        stage.resources.add(waiting)

    def on_objective(wanted: Objective) -> None:
        nonlocal newest
        waiting.dispose()
        newest = wanted
        stage.emit(Progress(stamp=stage.loop.time, setpoint=wanted))

    def on_joints(state: JointState) -> None:
        nonlocal due
        now = stage.loop.time
        if newest is None or now < due:
            return
        due = now - now % _ERROR_PERIOD + _ERROR_PERIOD
        wanted = for_evaluation(newest, now)
        sizes = error_sizes(wanted, actor.body, state.q, now)
        stage.emit(Progress(stamp=now, errors=sizes))
        check(wanted, state, sizes)

    stage.subscribe(objectives, on_objective, stage.complete)
    stage.subscribe(actor.joints, on_joints)
