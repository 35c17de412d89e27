"""Searches that run off the control path, in a placed stage."""

from __future__ import annotations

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
from liestream.planning.time_slices import Pause, Sliced
from liestream.streams.clock import nanoseconds

Where = Literal["thread", "process"]

_PACE = nanoseconds(0.02)  # the least between two slices, so that a search takes time on the virtual clock too


class _Order(NamedTuple):
    """Asks for a slice of the errand `number`. The first brings the search."""

    number: int
    search: Callable[[Pause], Any] | None = None
    cancelled: bool = False


class _Reply(NamedTuple):
    number: int
    ended: bool
    result: Any


class Errands:
    """One worker for all of a behaviour's searches.

    It starts with the graph, since a recording lists its sources at the start. The recording then holds when each
    slice was done, so that a replay runs out of time, or does not, just as the run did.
    """

    def __init__(self, stage: Stage[Any], where: Where) -> None:
        self._orders: Subject[_Order] = Subject()
        self._replies: Subject[_Reply] = Subject()
        self._numbers = itertools.count()
        stage.follow(self._orders.pipe(place(_worker, where=where, keep="all", name="planner")), self._replies.on_next)

    def run(self, search: Callable[[Pause], Any]) -> Observable[Any]:
        """Says what the search returned or raised. Disposal cancels it."""

        def start(stage: Stage[Any]) -> None:
            number, asked = next(self._numbers), 0

            def ask(first: bool = False) -> None:
                nonlocal asked
                asked = stage.loop.time
                self._orders.on_next(_Order(number, search if first else None))

            def take(reply: _Reply) -> None:
                if reply.number == number and reply.ended:
                    stage.emit(reply.result)
                    stage.complete()
                elif reply.number == number:
                    again.set(asked + _PACE)

            again = stage.alarm(ask)
            stage.follow(self._replies, take)
            stage.resources.add(Disposable(lambda: self._orders.on_next(_Order(number, cancelled=True))))
            stage.alarm(lambda: ask(first=True)).set(stage.loop.time)

        return staged(start, "planning")


def _worker(orders: Observable[_Order]) -> Observable[_Reply]:
    def subscribe(_: object) -> Observable[_Reply]:
        searches: dict[int, Sliced] = {}

        def work(order: _Order) -> _Reply:
            if order.search is not None:
                searches[order.number] = Sliced(order.search)
            if not order.cancelled:
                return _Reply(order.number, *searches[order.number].advance())
            if order.number in searches:
                searches.pop(order.number).cancel()
            return _Reply(order.number, True, None)

        def close() -> None:
            while searches:
                searches.popitem()[1].cancel()

        return orders.pipe(ops.map(work), ops.finally_action(close))

    return rx.defer(subscribe)
