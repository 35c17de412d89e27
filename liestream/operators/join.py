"""`op.join`: pairs two streams by stamp."""

from bisect import insort
from collections import deque
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import TypeVar

from reactivex import Observable

from liestream.operators.stage import Operator, Stage, checked_span, operator
from liestream.streams.history import History, Stamped

First = TypeVar("First", bound=Stamped)
Second = TypeVar("Second", bound=Stamped)

_MAX_WAITING = 4096


def join(
    other: Observable[Second], *, within: float = 2.0, name: str = "join"
) -> Operator[First, tuple[First, Second]]:
    """Pairs each message with the value that `other` had at its stamp, waiting for `other` to get there.

    Joints are interpolated linearly and poses on the group; of other messages the nearer is taken. A message more than
    `within` seconds behind or ahead of `other` may be dropped, and is then counted under `name`.

    Example: `frames.pipe(op.join(joints))`
    """
    span = checked_span(within, "within")

    def start(stage: Stage[tuple[First, Second]]) -> Callable[[First], None]:
        history: History[Second] = History(within)
        waiting: deque[First] = deque()  # sorted by stamp and bounded by age too, so no FIFO queue
        ended: set[str] = set()

        def release() -> None:
            while waiting and history.newest is not None and waiting[0].stamp <= history.newest.stamp:
                message = waiting.popleft()
                if (partner := history.at(message.stamp)) is None:
                    stage.loop.health.drops[name] += 1
                else:
                    stage.emit((message, partner))
            if "source" in ended and (not waiting or "other" in ended):
                stage.loop.health.drops.update([name] * len(waiting))
                waiting.clear()
                stage.complete()

        def end(which: str) -> None:
            ended.add(which)
            release()

        def remember(message: Second) -> None:
            history.add(message)
            if waiting:
                release()

        def take(message: First) -> None:
            while waiting and (len(waiting) >= _MAX_WAITING or abs(message.stamp - waiting[0].stamp) > span):
                waiting.popleft()
                stage.loop.health.drops[name] += 1
            insort(waiting, message, key=attrgetter("stamp"))  # or one stamped too late would hold up all others
            release()

        stage.on_end = partial(end, "source")
        stage.subscribe(other, remember, partial(end, "other"))
        return take

    return operator(start)
