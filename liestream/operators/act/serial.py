"""Behaviours that run one action at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, TypeVar

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops
from reactivex.disposable import SerialDisposable, SingleAssignmentDisposable
from reactivex.subject import Subject

from liestream.errors import Fault, InputError
from liestream.operators.act.action import (
    Action,
    Failure,
    Progress,
    TimedOut,
    action_of,
    checked_action,
    checked_stream,
    may_plan,
    span,
)
from liestream.operators.stage import Stage

Message = TypeVar("Message")
Behaviour = Observable[Progress]

_MOST_STARTS_AT_ONCE = 10_000


class Slot:
    """Runs one action at a time for a stage. Starting one cancels the one before it."""

    def __init__(self, stage: Stage[Progress], take: Callable[[Progress], None] | None = None) -> None:
        self._stage, self._take = stage, take or stage.emit
        self._running = SerialDisposable()
        self._instant, self._starts = -1, 0
        self._next: Callable[[], None] = lambda: None
        self._alarm = stage.alarm(lambda: self._next())
        stage.resources.add(self._running)

    def start(
        self, action: Action, succeeded: Callable[[], None], failed: Callable[[Failure], None] | None = None
    ) -> None:
        """Without `failed`, its failure is the stage's. `failed` may raise."""
        loop = self._stage.loop
        self._starts, self._instant = self._starts + 1 if self._instant == loop.time else 0, loop.time
        if self._starts >= _MOST_STARTS_AT_ONCE:
            raise Fault(f"the action {action.name} starts over and over while no time passes; add an act.wait")

        def broke(error: Exception) -> None:
            def handle() -> None:
                if failed is None or not isinstance(error, Failure):
                    raise error
                failed(error)

            self._soon(handle)

        def done() -> None:
            self._soon(succeeded)

        def begin() -> None:
            running.disposable = action.subscribe(self._take, broke, done, scheduler=loop)

        running = self._running.disposable = SingleAssignmentDisposable()
        self._soon(begin)

    def _soon(self, call: Callable[[], None]) -> None:
        # At this instant, but from the loop, so that no chain of actions deepens the stack.
        self._next = call
        self._alarm.set(self._stage.loop.time)


def sequence(*actions: Behaviour) -> Action:
    """Runs the actions one after the other, and fails with the first that fails.

    Example: `act.sequence(act.reach(above), act.grip(0), act.reach(home))`
    """
    steps = [checked_action(action, "act.sequence") for action in actions]

    def start(stage: Stage[Progress]) -> None:
        slot, rest = Slot(stage), iter(steps)

        def advance() -> None:
            if (step := next(rest, None)) is None:
                stage.complete()
            else:
                slot.start(step, advance)

        advance()

    return action_of(start, "sequence", may_plan(*steps))


def retry(action: Behaviour, attempts: int, *, between: Behaviour | None = None) -> Action:
    """Runs an action until it succeeds, at most `attempts` times, with the action `between` after each failed try.

    Example: `act.retry(grasp, 3, between=act.grip(1))`
    """
    if not isinstance(attempts, int) or attempts < 1:
        raise InputError(f"attempts is a whole number from 1 on, not {attempts!r}")
    attempt = checked_action(action, "act.retry")
    pause = None if between is None else checked_action(between, "act.retry")

    def start(stage: Stage[Progress]) -> None:
        slot = Slot(stage)

        def run(number: int) -> None:
            slot.start(attempt, stage.complete, None if number == attempts else lambda _: again(number + 1))

        def again(number: int) -> None:
            if pause is None:
                run(number)
            else:
                slot.start(pause, partial(run, number))

        run(1)

    return action_of(start, "retry", may_plan(attempt, pause))


def recover(
    action: Behaviour, remedy: Behaviour | Callable[[Any], Behaviour], *, on: type[Failure] = Failure
) -> Action:
    """If the action fails with a failure of the kind `on`, runs the remedy and ends as that does.

    The remedy is an action, or a function from the failure to one.

    Example: `act.recover(act.reach(goal), go_around, on=act.Stuck)`
    """
    first = checked_action(action, "act.recover")
    if not (isinstance(on, type) and issubclass(on, Failure)):
        raise InputError(f"on is act.Failure or a kind of it, such as act.Stuck; not {on!r}")
    if not callable(remedy):
        checked_action(remedy, "act.recover")

    def start(stage: Stage[Progress]) -> None:
        def failed(failure: Failure) -> None:
            if not isinstance(failure, on):
                raise failure
            slot.start(checked_action(remedy(failure) if callable(remedy) else remedy, "act.recover"), stage.complete)

        slot = Slot(stage)
        slot.start(first, stage.complete, failed)

    return action_of(start, "recover", may_plan(first, remedy))


def timeout(action: Behaviour, seconds: float) -> Action:
    """Cancels an action that has not ended after some seconds, and fails with `TimedOut`.

    Example: `act.timeout(act.wait_for(pulled), 5)`
    """
    limited, allowed = checked_action(action, "act.timeout"), span(seconds, "a timeout")

    def expire() -> None:
        raise TimedOut(f"{limited.name} did not end within {seconds:g} s")

    def start(stage: Stage[Progress]) -> None:
        Slot(stage).start(limited, stage.complete)
        stage.alarm(expire).set(stage.loop.time + allowed + 1)  # to end on the dot is to be in time

    return action_of(start, "timeout", may_plan(limited))


def given(stream: Observable[Message], make: Callable[[Message], Behaviour]) -> Action:
    """Waits for a stream's next message, and runs the action that `make` builds from it.

    Example: `act.given(joints, lambda state: act.reach(above(robot.pose(state.q))))`
    """
    checked_stream(stream, "what act.given waits for")
    if not callable(make):
        raise InputError(f"act.given takes a function from a message to an action, not a {type(make).__name__}")

    def start(stage: Stage[Progress]) -> None:
        def take(messages: list[Message]) -> None:
            if not messages:
                raise Failure("the stream that it waited for has ended")
            slot.start(checked_action(make(messages[0]), "act.given"), stage.complete)

        slot = Slot(stage)
        stage.follow(stream.pipe(ops.take(1), ops.to_list()), take)

    return action_of(start, "given", may_plan(make))


@dataclass(frozen=True)
class State:
    """An action in a machine, and the names of the states that follow its success (`then`) and failure (`otherwise`).

    Where there is none, the machine ends as the action did. `on` has a stream of events for each state they lead to.
    """

    action: Behaviour
    _: KW_ONLY
    then: str | None = None
    otherwise: str | None = None
    on: Mapping[str, Observable[Any]] = field(default_factory=dict)


def machine(states: Mapping[str, State], *, on: Mapping[str, Observable[Any]] | None = None) -> Action:
    """A state machine that begins in its first state. An event pre-empts the running action.

    `on` has the global events: a stream for each state that they lead to from every other.

    Example: `act.machine({"work": act.State(work), "yield": act.State(act.wait(1), then="work")}, on={"yield": near})`
    """
    if not isinstance(states, Mapping) or not states or not all(isinstance(s, State) for s in states.values()):
        raise InputError("act.machine takes a dict from names to act.States, with at least one")
    table, everywhere = dict(states), {} if on is None else on
    actions = {name: checked_action(state.action, "act.State").named(name) for name, state in table.items()}
    for events in (everywhere, *(state.on for state in table.values())):
        if not isinstance(events, Mapping):
            raise InputError(f"on is a dict from a state's name to a stream of events, not a {type(events).__name__}")
        for target, stream in events.items():
            checked_stream(stream, f"the event that leads to {target!r}")
    for goal in (*everywhere, *(name for s in table.values() for name in (s.then, s.otherwise, *s.on))):
        if goal not in (None, *table):
            raise InputError(f"the machine has no state {goal!r}; it has {', '.join(table)}")

    def start(stage: Stage[Progress]) -> None:
        slot, now_in = Slot(stage), ""
        visits: Subject[Observable[str]] = Subject()

        def enter(name: str) -> None:
            nonlocal now_in
            now_in, state = name, table[name]
            then, otherwise = state.then, state.otherwise
            slot.start(
                actions[name],
                stage.complete if then is None else partial(enter, then),
                None if otherwise is None else lambda _: enter(otherwise),
            )
            exits = (events.pipe(ops.map(partial(_to, target))) for target, events in state.on.items())
            visits.on_next(rx.merge(*exits) if state.on else rx.never())

        def interrupt(target: str, _: object) -> None:
            if target != now_in:
                enter(target)

        stage.follow(visits.pipe(ops.switch_latest()), enter)
        enter(next(iter(table)))
        for target, events in everywhere.items():
            stage.follow(events, partial(interrupt, target))

    return action_of(start, "machine", may_plan(*actions.values()))


def _to(state: str, _: object) -> str:
    return state
