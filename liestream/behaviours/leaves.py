"""The leaves of the behaviour tree that do not move the arm."""

from collections.abc import Callable
from numbers import Real
from typing import TypeVar

from reactivex import Observable

from liestream.behaviours.action import Action, Failure, Progress, action_of, checked_duration, checked_stream
from liestream.errors import InputError
from liestream.operators.stage import Stage

Message = TypeVar("Message")


def wait(seconds: float | None = None) -> Action:
    """Succeeds after some seconds, or with None waits until it is cancelled. The arm brakes and holds.

    Example: `act.wait(0.5)`
    """
    length = None if seconds is None else checked_duration(seconds, "a wait")

    def start(stage: Stage[Progress]) -> None:
        if length is not None:
            stage.alarm(stage.complete).set(stage.loop.time + length)

    return action_of(start, "wait")


def wait_for(
    events: Observable[Message], when: Callable[[Message], object] | None = None, *, hold: float = 0.0
) -> Action:
    """Succeeds at a stream's next message, or once `when(message)` has been true for `hold` seconds of messages.

    It is the condition node of a behaviour tree, but waits. It fails if the stream completes first.

    Example: `act.wait_for(estimates, lambda estimate: estimate.contact)`
    """
    checked_stream(events, "what act.wait_for waits for")
    if when is not None and not callable(when):
        raise InputError(f"when is a function from a message to True or False, not a {type(when).__name__}")
    length = checked_duration(hold, "hold")

    def start(stage: Stage[Progress]) -> None:
        since: int | None = None

        def take(message: Message) -> None:
            nonlocal since
            now = stage.loop.time
            since = None if when is not None and not when(message) else now if since is None else since
            if since is not None and now - since >= length:
                stage.complete()

        def give_up() -> None:
            raise Failure("the stream that it waited for has ended")

        ended = stage.alarm(give_up)
        stage.subscribe(events, take, lambda: ended.set(stage.loop.time))

    return action_of(start, "wait_for")


def grip(opening: float, *, seconds: float = 0.5) -> Action:
    """Moves the gripper to an opening from 0 (closed) to 1 (open), and succeeds after the seconds that this takes.

    Example: `act.grip(0)`
    """
    if not isinstance(opening, Real) or not 0 <= opening <= 1:
        raise InputError(f"a gripper's opening is a number from 0 (closed) to 1 (open), not {opening!r}")
    length = checked_duration(seconds, "a grip's time")

    def start(stage: Stage[Progress]) -> None:
        stage.emit(Progress(stamp=stage.loop.time, opening=float(opening)))
        stage.alarm(stage.complete).set(stage.loop.time + length)

    return action_of(start, "grip")


def fail(reason: str) -> Action:
    """Fails at once, for example after a retreat that must not count as success.

    Example: `act.recover(grasp, act.sequence(retreat, act.fail("the part was not grasped")))`
    """

    def start(_: Stage[Progress]) -> None:
        raise Failure(str(reason))

    return action_of(start, "fail")
