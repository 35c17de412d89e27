"""The node of the behaviour tree: an action, the progress that it emits, and how it ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

from reactivex import Observable, abc
from reactivex.disposable import Disposable, SingleAssignmentDisposable

from liestream.behaviours.actor import Scope
from liestream.errors import Fault, InputError
from liestream.operators.stage import Stage, expect_kind, staged
from liestream.streams.clock import nanoseconds
from liestream.streams.event_loop import loop_of
from liestream.streams.health import describe

MAX_DEPTH = 64
_MAX_SECONDS = 1e9  # s

Outcome = Literal["success", "failure", "cancellation"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress:
    """What the running `action` emits at `stamp`. `action` is its path in the tree, such as "pick/hover".

    `setpoint` is anything that `graph.drive` takes, and `opening` is for the gripper; None leaves either as it is.
    `errors` has the largest row of each task's error by its name, in metres or radians.
    """

    stamp: int
    action: str = ""
    setpoint: Any = None
    opening: float | None = None
    errors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Ending:
    """The `action` that ran from the stamp `started` has ended at `stamp`. A failure has a `reason`."""

    stamp: int
    started: int
    action: str
    outcome: Outcome
    reason: str = ""


class Failure(Fault):
    """An action did not reach its goal. A behaviour may recover from this, and from no other error.

    `action` is the path of the action that failed first.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason, self.action = reason, ""

    def __str__(self) -> str:
        return f"{self.action} failed: {self.reason}" if self.action else self.reason


class TimedOut(Failure):
    """An action did not end within its time limit."""


class Stuck(Failure):
    """The arm has come to rest short of its goal."""


class Action(Observable[Progress]):
    """A node of a behaviour tree, made of a cold stream of `Progress`. Nodes are subscribed to, not ticked.

    Subscribing starts it, completion is success, a `Failure` is failure, and disposal is cancellation.
    """

    def __init__(self, progress: Observable[Progress], *, name: str = "action") -> None:
        if not isinstance(progress, Observable):
            raise InputError(f"an action is made of a stream of Progress, not of a {type(progress).__name__}")
        if not isinstance(name, str) or not name or "/" in name:
            raise InputError(f"an action's name is some text without a /, not {name!r}")
        super().__init__(self._start)
        self._progress, self.name = progress, name
        self._may_plan: bool = not isinstance(progress, Action) or progress._may_plan

    def named(self, name: str) -> Action:
        """The same action, under this name in progress, endings and reasons."""
        return marked(Action(self._progress, name=name), self._may_plan)

    def _start(
        self, observer: abc.ObserverBase[Progress], scheduler: abc.SchedulerBase | None = None
    ) -> abc.DisposableBase:
        scope = Scope.within(loop_of(scheduler, "an action"), self.name)
        if len(scope.path) > MAX_DEPTH:
            raise InputError(f"actions are nested more than {MAX_DEPTH} deep; for a loop, use act.machine")
        path, started, running = "/".join(scope.path), scope.time, True
        inner = SingleAssignmentDisposable()

        def end(outcome: Outcome, reason: str = "") -> None:
            nonlocal running
            if running:
                running = False
                inner.dispose()  # so that the actions inside end first
                if scope.actor is not None:
                    ending = Ending(stamp=scope.time, started=started, action=path, outcome=outcome, reason=reason)
                    scope.actor.endings.on_next(ending)

        def emit(progress: Progress) -> None:
            try:
                expect_kind(progress, Progress, f"the action {path}")
            except InputError as error:
                fail(error)
            else:
                observer.on_next(progress if progress.action else replace(progress, action=path))

        def fail(error: Exception) -> None:
            if isinstance(error, Failure):
                error.action = error.action or path
            end("failure", error.reason if isinstance(error, Failure) else describe(error))
            observer.on_error(error)

        def succeed() -> None:
            end("success")
            observer.on_completed()

        inner.disposable = self._progress.subscribe(emit, fail, succeed, scheduler=scope)
        return Disposable(lambda: end("cancellation"))


def action_of(start: Callable[[Stage[Progress]], Any], name: str, *children: object) -> Action:
    """An action that calls `start` each time it runs. Its callbacks fail it by raising a `Failure`.

    It may plan if any of its `children` may. A function that returns an action is assumed to.
    """
    plans = any(not isinstance(child, Action) or child._may_plan for child in children if child is not None)
    return marked(Action(staged(start, f"act.{name}"), name=name), plans)


def marked(action: Action, plans: bool) -> Action:
    """Records whether the action may need the planner. One that is made of any other stream is assumed to."""
    action._may_plan = plans
    return action


def checked_action(action: object, user: str) -> Action:
    """The action, or an InputError. Any stream counts as one, so that stock operators can be applied to actions."""
    if not isinstance(action, Observable):
        raise InputError(f"{user} takes actions, one an argument, not a {type(action).__name__}")
    return action if isinstance(action, Action) else Action(action)


def checked_stream(stream: object, what: str) -> Observable[Any]:
    """The stream, or an InputError."""
    if not isinstance(stream, Observable):
        raise InputError(f"{what} must be a stream, not a {type(stream).__name__}")
    return stream


def checked_duration(seconds: object, what: str) -> int:
    """Seconds as nanoseconds, or an InputError."""
    if not isinstance(seconds, Real) or not 0 <= float(seconds) <= _MAX_SECONDS:
        raise InputError(f"{what} is a number of seconds from 0 on, not {seconds!r}")
    return nanoseconds(float(seconds))
