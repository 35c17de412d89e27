"""`op.fresh`: drops stale messages."""

from __future__ import annotations

from collections.abc import Callable

from liestream.operators.join import First, positive_seconds
from liestream.operators.stage import Operator, Stage, operator
from liestream.streams.clock import nanoseconds


def fresh(seconds: float, *, name: str = "fresh") -> Operator[First, First]:
    """Passes only messages whose stamps are at most `seconds` old, and counts the others under `name`.

    While the newest is older than that, the report has an incident.

    Example: `poses.pipe(op.fresh(0.2, name="the tracker's poses"))`
    """
    span, cause = nanoseconds(positive_seconds(seconds, "seconds")), f"{name}: nothing younger than {seconds:g} s"

    def start(stage: Stage[First]) -> Callable[[First], None]:
        loop = stage.loop
        alarm = stage.alarm(lambda: loop.health.trouble(cause, loop.time))
        alarm.set(loop.time + span)

        def take(message: First) -> None:
            if loop.time - message.stamp > span:
                loop.health.drops[name] += 1
                return
            loop.health.recovered(cause, loop.time)
            alarm.set(message.stamp + span + 1)
            stage.emit(message)

        return take

    return operator(start, "op.fresh")
