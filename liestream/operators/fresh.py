"""`op.fresh`: drops stale messages."""

from collections.abc import Callable

from liestream.operators.stage import Operator, Stage, checked_span, operator
from liestream.streams.history import Message


def fresh(seconds: float, *, name: str = "fresh") -> Operator[Message, Message]:
    """Passes only messages whose stamps are at most `seconds` old, and counts the others under `name`.

    While the newest is older than that, the report has an incident.

    Example: `poses.pipe(op.fresh(0.2, name="the tracker's poses"))`
    """
    span, cause = checked_span(seconds, "seconds"), f"{name}: nothing younger than {seconds:g} s"

    def start(stage: Stage[Message]) -> Callable[[Message], None]:
        loop = stage.loop
        alarm = stage.alarm(lambda: loop.health.begin_incident(cause, loop.time))
        alarm.set(loop.time + span)

        def take(message: Message) -> None:
            if loop.time - message.stamp > span:
                loop.health.drops[name] += 1
                return
            loop.health.end_incident(cause, loop.time)
            alarm.set(message.stamp + span + 1)
            stage.emit(message)

        return take

    return operator(start, "op.fresh")
