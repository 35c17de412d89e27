"""`op.newest`: keeps only the newest of the messages that arrive together."""

from collections.abc import Callable
from typing import TypeVar

from liestream.operators.stage import Operator, Stage, operator
from liestream.streams.bounded_queue import BoundedQueue

Message = TypeVar("Message")


def newest(*, name: str = "newest") -> Operator[Message, Message]:
    """Of the messages that came while the graph was busy, passes the last. The others are counted under `name`.

    Example: `joints.pipe(op.newest(), rx.operators.map(slow))`
    """

    def start(stage: Stage[Message]) -> Callable[[Message], None]:
        held: BoundedQueue[Message] = BoundedQueue("newest")

        def release() -> None:
            if held:
                stage.emit(held.get())

        def take(message: Message) -> None:
            if held.put(message):
                stage.loop.health.drops[name] += 1
            else:
                alarm.set(stage.loop.time)

        def end() -> None:
            release()
            stage.complete()

        alarm, stage.on_end = stage.alarm(release), end
        return take

    return operator(start, "op.newest")
