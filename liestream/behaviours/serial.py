"""The nodes of the behaviour tree that run one action at a time: sequence, fallback and decorators."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from reactivex import Observable
from reactivex import operators as ops
from reactivex.disposable import SerialDisposable, SingleAssignmentDisposable

from liestream.behaviours.action import (
    Action,
    Failure,
    Progress,
    TimedOut,
    action_of,
    checked_action,
    checked_duration,
    checked_stream,
)
from liestream.errors import Fault, InputError
from liestream.operators.stage import Stage

Message = TypeVar("Message")
Behaviour = Observable[Progress]

_MAX_STARTS_AT_ONCE = 10_000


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
        """Without `failed`, the action's failure fails the stage. `failed` may raise."""
        loop = self._stage.loop
        self._starts, self._instant = self._starts + 1 if self._instant == loop.time else 0, loop.time
        if self._starts >= _MAX_STARTS_AT_ONCE:
            raise Fault(f"the action {action.name} starts over and over while no time passes; add an act.wait")

        def on_error(error: Exception) -> None:
            def handle() -> None:
                if failed is None or not isinstance(error, Failure):
                    raise error
                failed(error)

            self._soon(handle)

        def begin() -> None:
            running.disposable = action.subscribe(self._take, on_error, partial(self._soon, succeeded), scheduler=loop)

        running = self._running.disposable = SingleAssignmentDisposable()
        self._soon(begin)

    def _soon(self, call: Callable[[], None]) -> None:
        # At this instant, but from the loop, so that no chain of actions deepens the stack.
        self._next = call
        self._alarm.set(self._stage.loop.time)


def sequence(*actions: Behaviour) -> Action:
    """A sequence node: runs the actions one after the other, and fails with the first that fails.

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

    return action_of(start, "sequence", *steps)


def retry(action: Behaviour, attempts: int, *, between: Behaviour | None = None) -> Action:
    """A decorator: runs an action until it succeeds, at most `attempts` times, with the action `between` in between.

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

    return action_of(start, "retry", attempt, pause)


def recover(
    action: Behaviour, remedy: Behaviour | Callable[[Any], Behaviour], *, on: type[Failure] = Failure
) -> Action:
    """A fallback node: if the action fails with a failure of the kind `on`, runs the remedy and ends as that does.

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

    return action_of(start, "recover", first, remedy)


def timeout(action: Behaviour, seconds: float) -> Action:
    """A decorator: cancels an action that has not ended after some seconds, and fails with `TimedOut`.

    Example: `act.timeout(act.wait_for(pulled), 5)`
    """
    limited, allowed = checked_action(action, "act.timeout"), checked_duration(seconds, "a timeout")

    def expire() -> None:
        raise TimedOut(f"{limited.name} did not end within {seconds:g} s")

    def start(stage: Stage[Progress]) -> None:
        Slot(stage).start(limited, stage.complete)
        stage.alarm(expire).set(stage.loop.time + allowed + 1)  # ending exactly at the limit is in time

    return action_of(start, "timeout", limited)


def given(stream: Observable[Message], make: Callable[[Message], Behaviour]) -> Action:
    """A decorator: waits for a stream's next message, and runs the action that `make` builds from it.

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
        stage.subscribe(stream.pipe(ops.take(1), ops.to_list()), take)

    return action_of(start, "given", make)
