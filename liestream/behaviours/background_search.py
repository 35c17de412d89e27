"""Runs the planner's searches off the control path, in a worker thread or process."""

import itertools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops
from reactivex.disposable import Disposable
from reactivex.subject import Subject

from liestream.operators.place import place
from liestream.operators.stage import Stage, staged
from liestream.planning.time_slices import Checkpoint, SlicedSearch
from liestream.streams.clock import nanoseconds

Where = Literal["thread", "process"]

_SLICE_PERIOD = nanoseconds(0.02)  # at least, between slices, so that a search takes time on the virtual clock too


class _Request(NamedTuple):
    """Asks for a slice of the search `number`. The first request carries the search itself."""

    number: int
    search: Callable[[Checkpoint], Any] | None = None
    cancelled: bool = False


class _Reply(NamedTuple):
    number: int
    ended: bool
    result: Any


class SearchWorker:
    """One worker for all of a behaviour's searches.

    It starts with the graph, since a recording lists its sources at the start. The recording then holds when each
    slice was done, so that a replay runs out of time, or does not, just as the run did.
    """

    def __init__(self, stage: Stage[Any], where: Where) -> None:
        self._requests: Subject[_Request] = Subject()
        self._replies: Subject[_Reply] = Subject()
        self._numbers = itertools.count()
        stage.subscribe(
            self._requests.pipe(place(_worker, where=where, keep="all", name="planner")), self._replies.on_next
        )

    def run(self, search: Callable[[Checkpoint], Any]) -> Observable[Any]:
        """Emits what the search returned or raised, and completes. Disposal cancels it."""

        def start(stage: Stage[Any]) -> None:
            number, asked = next(self._numbers), 0

            def ask(first: bool = False) -> None:
                nonlocal asked
                asked = stage.loop.time
                self._requests.on_next(_Request(number, search if first else None))

            def take(reply: _Reply) -> None:
                if reply.number == number and reply.ended:
                    stage.emit(reply.result)
                    stage.complete()
                elif reply.number == number:
                    again.set(asked + _SLICE_PERIOD)

            again = stage.alarm(ask)
            stage.subscribe(self._replies, take)
            stage.resources.add(Disposable(lambda: self._requests.on_next(_Request(number, cancelled=True))))
            stage.alarm(lambda: ask(first=True)).set(stage.loop.time)

        return staged(start, "planning")


def _worker(requests: Observable[_Request]) -> Observable[_Reply]:
    def subscribe(_: object) -> Observable[_Reply]:
        searches: dict[int, SlicedSearch] = {}

        def work(request: _Request) -> _Reply:
            if request.search is not None:
                searches[request.number] = SlicedSearch(request.search)
            if not request.cancelled:
                return _Reply(request.number, *searches[request.number].advance())
            if request.number in searches:
                searches.pop(request.number).cancel()
            return _Reply(request.number, True, None)

        def close() -> None:
            while searches:
                searches.popitem()[1].cancel()

        return requests.pipe(ops.map(work), ops.finally_action(close))

    return rx.defer(subscribe)
