"""The planned and automatic modes of `act.reach`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
from reactivex import Observable

from liestream.behaviours.action import Action, Failure, Progress, Stuck, TimedOut, action_of, checked_duration, marked
from liestream.behaviours.actor import Actor, actor_of
from liestream.behaviours.serial import Slot
from liestream.behaviours.task_errors import error_sizes, stale_reasons
from liestream.errors import InputError, require
from liestream.messages import Array, JointCommand, JointState
from liestream.motion.safety.standstill import StallDetector
from liestream.motion.tasks import Objective
from liestream.operators.stage import Stage
from liestream.planning.ompl_planners import OMPL_PLANNERS
from liestream.planning.problem import NoPlan, check_seed
from liestream.planning.route import PLANNERS, problem_of, route, still_free
from liestream.planning.time_parametrisation import PathClock, Trajectory
from liestream.streams.clock import NS, nanoseconds

Mode = Literal["reactive", "planned", "automatic"]
Goals = Callable[[Actor], Observable[Objective]]

_MAX_PLANS = 3
_AT_REST, _SETTLING = 0.01, nanoseconds(1.0)  # rad/s or m/s; and the longest wait for that
_TICK, _LIFETIME = nanoseconds(0.02), nanoseconds(0.2)
_ARRIVED = 0.02  # rad or m. The goal tasks take over from there.


@dataclass(frozen=True)
class PlanOptions:
    """The arguments of `act.reach` that are about planning, checked."""

    mode: Mode
    planner: str
    seed: int
    time_limit: float
    speed: float

    def __post_init__(self) -> None:
        if self.mode not in ("reactive", "planned", "automatic"):
            raise InputError(f"mode is 'reactive', 'planned' or 'automatic', not {self.mode!r}")
        if self.planner not in tuple(PLANNERS):
            raise InputError(f"planner is one of {', '.join(PLANNERS)}, not {self.planner!r}")
        check_seed(self.seed)
        if not isinstance(self.speed, Real) or not 0 < self.speed <= 1:
            raise InputError(f"speed is a share of the velocity limits, above 0 and up to 1, not {self.speed!r}")
        checked_duration(self.time_limit, "time_limit")
        if self.mode != "reactive" and PLANNERS[self.planner] in OMPL_PLANNERS:
            require("ompl", "plan")


def with_planning(react: Action, goals: Goals, options: PlanOptions, patience: int | None, endless: bool) -> Action:
    """Switches between the actions "react", "plan" and "travel". An `endless` one may replan any number of times."""

    def start(stage: Stage[Progress]) -> None:
        slot, plans = Slot(stage), 0
        path: list[Array] = []

        def plan() -> None:
            nonlocal plans
            seed, plans = options.seed + plans, plans + 1
            slot.start(action_of(partial(_Plan, goals, options, seed, path), "plan"), travel)

        def travel() -> None:
            slot.start(action_of(partial(_travel, goals, path, options.speed, patience), "travel"), resume, stuck)

        def resume() -> None:
            slot.start(react.named("react"), stage.complete, stuck)

        def stuck(failure: Failure) -> None:
            if not isinstance(failure, Stuck) or options.mode == "planned" or (plans >= _MAX_PLANS and not endless):
                raise failure
            plan()

        if options.mode == "planned":
            plan()
        else:
            resume()

    return marked(action_of(start, "reach"), plans=True)


class _Plan:
    """The action "plan", which fills `path`. It emits no setpoint, so the arm brakes and holds."""

    def __init__(self, goals: Goals, options: PlanOptions, seed: int, path: list[Array], stage: Stage[Any]) -> None:
        self._stage, self._options, self._seed, self._path = stage, options, seed, path
        self._actor, self._began = actor_of(stage.loop, "act.reach"), stage.loop.time
        self._newest: Objective | None = None
        self._busy = False
        stage.alarm(self._expire).set(self._began + nanoseconds(options.time_limit))
        stage.subscribe(goals(self._actor), partial(setattr, self, "_newest"))
        stage.subscribe(self._actor.joints, self._on_joints)

    def _expire(self) -> None:
        if self._newest is None:
            raise Failure("the scene or a target to plan with has not come")
        raise TimedOut(f"planning ran out of time: no path within {self._options.time_limit:g} s")

    def _on_joints(self, state: JointState) -> None:
        wanted, now = self._newest, self._stage.loop.time
        if self._busy or wanted is None or (np.abs(state.dq).max() > _AT_REST and now < self._began + _SETTLING):
            return
        self._busy = True
        self._stage.emit(Progress(stamp=now, errors=error_sizes(wanted, self._actor.body, state.q, now)))
        problem = problem_of(self._actor.robot, wanted, state.q)
        self._submit(partial(route, problem, PLANNERS[self._options.planner], self._seed), self._check_again)

    def _check_again(self, path: list[Array]) -> None:
        assert self._newest is not None
        self._path[:] = path
        self._submit(partial(still_free, problem_of(self._actor.robot, self._newest, path[0]), path), self._decide)

    def _decide(self, free: bool) -> None:
        self._busy = free
        if free:
            self._stage.complete()

    def _submit(self, search: Callable[..., Any], then: Callable[[Any], None]) -> None:
        def take(result: Any) -> None:
            if isinstance(result, NoPlan):
                raise Failure(str(result))
            if isinstance(result, BaseException):
                raise result
            then(result)

        if self._actor.searches is None:
            raise InputError("an action that plans is used as a stream of events; make it a part of the behaviour")
        self._stage.subscribe(self._actor.searches.run(search), take)


def _travel(goals: Goals, path: list[Array], speed: float, patience: int | None, stage: Stage[Progress]) -> None:
    """The action "travel": emits the timed path as the motion of objectives that keep their safety and path tasks."""
    actor, stall = actor_of(stage.loop, "act.reach"), StallDetector()
    clock = PathClock(Trajectory(actor.robot, path, speed))
    newest: Objective | None = None
    last: int | None = None

    def remember(wanted: Objective) -> None:
        nonlocal newest
        newest = wanted

    def step(state: JointState) -> None:
        nonlocal last
        now = stage.loop.time
        if newest is None or (last is not None and now - last < _TICK):
            return
        passed, last = 0 if last is None else min(now - last, _LIFETIME), now
        q, dq = clock.advance(passed / NS, state.q, (now - state.stamp) / NS)
        stale = stale_reasons(newest, now)
        # A stale goal stays, so that it brakes the arm as it does in the reactive mode.
        kept = [task for task in newest.tasks if task.priority in ("safety", "path") or task.name in stale]
        motion = JointCommand(stamp=now, q=q, dq=dq)
        wanted = replace(newest, stamp=now, until=now + _LIFETIME, tasks=kept, motion=motion, relax=0.0, dead_band=0.0)
        left = float(np.abs(clock.trajectory.end - state.q).max())
        stage.emit(Progress(stamp=now, setpoint=wanted, errors={"path": left}))
        if clock.seconds >= clock.trajectory.duration and left <= _ARRIVED:
            stage.complete()
        elif patience is not None and stall.stalled_for(now, state.q, left) > patience:
            if stale:
                raise Failure(next(iter(stale.values())))
            raise Stuck(f"the arm has been held back on its path for {patience / NS:g} s")

    stage.subscribe(goals(actor), remember)
    stage.subscribe(actor.joints, step)
