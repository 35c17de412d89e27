"""The planned and the automatic mode of `act.reach`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from reactivex import Observable

from liestream.behaviours.action import Action, Failure, Progress, Stuck, TimedOut, action_of, span
from liestream.behaviours.actor import Actor, actor_of
from liestream.behaviours.serial import Slot
from liestream.behaviours.task_errors import error_sizes, lapses
from liestream.errors import InputError, require
from liestream.lie.arrays import Array
from liestream.messages import JointCommand, JointState
from liestream.motion.safety.standstill import Standstill
from liestream.motion.tasks import Objective
from liestream.operators.stage import Stage
from liestream.planning.collision_checker import Planner
from liestream.planning.ompl_planners import OMPL_PLANNERS
from liestream.planning.planners import PLANNERS
from liestream.planning.problem import NoPlan
from liestream.planning.route import problem_of, route, still_free
from liestream.planning.time_parametrisation import PathClock, Trajectory
from liestream.streams.clock import NS, nanoseconds

Mode = Literal["reactive", "planned", "automatic"]
Wishes = Callable[[Actor], Observable[Objective]]

_MOST_PLANS = 3
_AT_REST, _SETTLING = 0.01, nanoseconds(1.0)  # rad/s or m/s; and the longest wait for that
_TICK, _LIFE = nanoseconds(0.02), nanoseconds(0.2)
_ARRIVED = 0.02  # rad or m. The goal tasks take over from there.


@dataclass(frozen=True)
class Planning:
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
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is a whole number from 0 on, not {self.seed!r}")
        if not isinstance(self.speed, Real) or not 0 < self.speed <= 1:
            raise InputError(f"speed is a share of the velocity limits, above 0 and up to 1, not {self.speed!r}")
        span(self.time_limit, "time_limit")
        if self.mode != "reactive" and self.search in OMPL_PLANNERS:
            require("ompl", "plan")

    @property
    def search(self) -> Planner:
        """The planner itself."""
        return PLANNERS[self.planner]


def with_planning(react: Action, wishes: Wishes, how: Planning, patience: int | None, endless: bool) -> Action:
    """Goes between the actions "react", "plan" and "travel". An `endless` one may plan any number of times."""

    def start(stage: Stage[Progress]) -> None:
        slot, plans = Slot(stage), 0
        path: list[Array] = []

        def plan() -> None:
            nonlocal plans
            seed, plans = how.seed + plans, plans + 1
            slot.start(action_of(lambda inner: _Plan(inner, wishes, how, seed, path).begin(), "plan"), travel)

        def travel() -> None:
            slot.start(action_of(partial(_travel, wishes, path, how.speed, patience), "travel"), resume, stuck)

        def resume() -> None:
            slot.start(react.named("react"), stage.complete, stuck)

        def stuck(failure: Failure) -> None:
            if not isinstance(failure, Stuck) or how.mode == "planned" or (plans >= _MOST_PLANS and not endless):
                raise failure
            plan()

        if how.mode == "planned":
            plan()
        else:
            resume()

    return action_of(start, "reach", plans=True)


class _Plan:
    """Fills `path`. It gives no setpoint, so the arm brakes and holds."""

    def __init__(self, stage: Stage[Progress], wishes: Wishes, how: Planning, seed: int, path: list[Array]) -> None:
        self._stage, self._wishes, self._how, self._seed, self._path = stage, wishes, how, seed, path
        self._actor, self._began = actor_of(stage.loop, "act.reach"), stage.loop.time
        self._newest: Objective | None = None
        self._busy = False

    def begin(self) -> None:
        stage = self._stage
        stage.alarm(self._expire).set(self._began + nanoseconds(self._how.time_limit))
        stage.follow(self._wishes(self._actor), partial(setattr, self, "_newest"))
        stage.follow(self._actor.joints, self._look)

    def _expire(self) -> None:
        if self._newest is None:
            raise Failure("the scene or a target to plan with has not come")
        raise TimedOut(f"planning ran out of time: no path within {self._how.time_limit:g} s")

    def _look(self, state: JointState) -> None:
        wanted, now = self._newest, self._stage.loop.time
        if self._busy or wanted is None or (np.abs(state.dq).max() > _AT_REST and now < self._began + _SETTLING):
            return
        self._busy = True
        self._stage.emit(Progress(stamp=now, errors=error_sizes(wanted, self._actor.body, state.q, now)))
        search = partial(route, problem_of(self._actor.robot, wanted, state.q), self._how.search, self._seed)
        self._ask(search, self._check_again)

    def _check_again(self, path: list[Array]) -> None:
        assert self._newest is not None
        self._path[:] = path
        self._ask(partial(still_free, problem_of(self._actor.robot, self._newest, path[0]), path), self._decide)

    def _decide(self, free: bool) -> None:
        self._busy = free
        if free:
            self._stage.complete()

    def _ask(self, search: Callable[..., Any], then: Callable[[Any], None]) -> None:
        def take(result: Any) -> None:
            if isinstance(result, NoPlan):
                raise Failure(str(result))
            if isinstance(result, BaseException):
                raise result
            then(result)

        if self._actor.errands is None:
            raise InputError("an action that plans is used as a stream of events; make it a part of the behaviour")
        self._stage.follow(self._actor.errands.run(search), take)


def _travel(wishes: Wishes, path: list[Array], speed: float, patience: int | None, stage: Stage[Progress]) -> None:
    """Streams the path as the motion of objectives that keep their safety and path tasks."""
    actor, standstill = actor_of(stage.loop, "act.reach"), Standstill()
    clock = PathClock(Trajectory(actor.robot, path, speed))
    newest: Objective | None = None
    last: int | None = None

    def aim(wanted: Objective) -> None:
        nonlocal newest
        newest = wanted

    def step(state: JointState) -> None:
        nonlocal last
        now = stage.loop.time
        if newest is None or (last is not None and now - last < _TICK):
            return
        passed, last = 0 if last is None else min(now - last, _LIFE), now
        q, dq = clock.advance(passed / NS, state.q, (now - state.stamp) / NS)
        stale = lapses(newest, now)
        # A stale goal stays, so that it brakes the arm as it does in the reactive mode.
        kept = [task for task in newest.tasks if task.priority in ("safety", "path") or task.name in stale]
        motion = JointCommand(stamp=now, q=q, dq=dq)
        wanted = replace(newest, stamp=now, until=now + _LIFE, tasks=kept, motion=motion, relax=0.0, dead_band=0.0)
        left = float(np.abs(clock.trajectory.end - state.q).max())
        stage.emit(Progress(stamp=now, setpoint=wanted, errors={"path": left}))
        if clock.seconds >= clock.trajectory.duration and left <= _ARRIVED:
            stage.complete()
        elif patience is not None and standstill.lasted(now, state.q, left) > patience:
            if stale:
                raise Failure(next(iter(stale.values())))
            raise Stuck(f"the arm has been held back on its path for {patience / NS:g} s")

    stage.follow(wishes(actor), aim)
    stage.follow(actor.joints, step)
