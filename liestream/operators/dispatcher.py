"""The graph's side of a placed stage: which worker gets what, and in which order the results pass."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from liestream.errors import Fault
from liestream.messages import Frame
from liestream.operators.stage import Stage
from liestream.streams.clock import nanoseconds
from liestream.streams.inlet import MOST_WAITING, Keep
from liestream.transport.ipc.stage_host import OWN_INPUT, Job, Result
from liestream.transport.ipc.worker_pool import Crew, Receipt

_MOST_WAITING_BYTES = 1 << 30
_MOST_RESTARTS_IN_A_ROW = 3
_SLOW = 10.0  # seconds


@dataclass
class _Slot:
    """A job that is out. Results wait here for those before them."""

    since: int
    fed: bool
    result: Result | None = None


@dataclass
class _Post:
    """What the graph knows of one worker."""

    slot: _Slot | None = None
    starting: bool = False
    told_of_end: bool = False
    completed: bool = False
    due: int | None = None
    deaths: int = 0
    sides: deque[tuple[str, Any]] = field(default_factory=deque)
    troubles: list[str] = field(default_factory=list)


class Dispatcher:
    """Decides from the graph's own events alone, so that a replay of the receipts decides alike."""

    def __init__(self, stage: Stage[Any], crew: Crew, count: int, name: str, keep: Keep, restart: bool) -> None:
        self._stage, self._loop, self._crew = stage, stage.loop, crew
        self._name, self._keep, self._restart = name, keep, restart
        self._posts = [_Post() for _ in range(count)]
        self._waiting: deque[tuple[Any, int]] = deque()  # each with its bytes
        self._waiting_bytes = 0
        self._out: deque[_Slot] = deque()
        self._sides: set[str] = set()
        self._ended = self._begun = False
        self._alarm, self._slow = stage.alarm(self._dispatch), stage.alarm(self._is_slow)
        self._slow_cause = f"stage {name!r} has been busy with one message for {_SLOW:g} s"
        self._alarm.set(self._loop.time)

    def take(self, message: Any) -> None:
        """A message for the stage."""
        if self._keep == "newest" and self._waiting:
            self._next()
            self._loop.health.drops[self._name] += 1
        self._waiting.append((message, size := _size(message)))
        self._waiting_bytes += size
        if len(self._waiting) > MOST_WAITING or self._waiting_bytes > _MOST_WAITING_BYTES:
            raise Fault(f"stage {self._name!r} is {len(self._waiting)} messages behind; add workers, or keep='newest'")
        self._alarm.set(self._loop.time)

    def end(self) -> None:
        """No more messages will come."""
        self._ended = True
        self._alarm.set(self._loop.time)

    def receive(self, receipt: Receipt) -> None:
        """A worker has answered or died."""
        number, death = receipt
        if number >= len(self._posts):
            return
        post = self._posts[number]
        if death is not None:
            self._bury(number, death)
        elif result := self._crew.collect(number):
            if post.slot is not None:
                post.slot.result, post.deaths = result, 0 if post.slot.fed else post.deaths
            if post.starting:
                self._loop.health.recovered(self._restarting(number), self._loop.time)
            post.slot, post.starting = None, False
            self._note(post, result)
        while self._out and (done := self._out[0].result) is not None:
            self._out.popleft()
            self._loop.health.recovered(self._slow_cause, self._loop.time)
            for output in done.outputs:
                self._stage.emit(output)
        self._complete_if_all_have()
        self._alarm.set(self._loop.time)

    def _complete_if_all_have(self) -> None:
        if all(post.completed for post in self._posts):
            self._stage.complete()

    def _note(self, post: _Post, result: Result) -> None:
        health, now, troubles = self._loop.health, self._loop.time, result.troubles or []
        if result.fault is not None:
            raise Fault(f"stage {self._name!r}: {result.fault}")
        post.due, post.completed = result.due, result.completed
        health.drops.update(result.drops)
        for cause in post.troubles:
            if cause not in troubles:
                health.recovered(cause, now)
        for cause in troubles:
            if cause not in post.troubles:
                health.trouble(cause, now)
        post.troubles = troubles
        for side in result.sides:
            if side not in self._sides:
                self._sides.add(side)
                self._stage.follow(self._loop.named(side), partial(self._take_side, side))

    def _take_side(self, side: str, message: Any) -> None:
        for post in self._posts:
            if len(post.sides) >= MOST_WAITING:
                post.sides.popleft()
                self._loop.health.drops[f"{self._name} ({side})"] += 1
            post.sides.append((side, message))
        self._alarm.set(self._loop.time)

    def _dispatch(self) -> None:
        now = self._loop.time
        if not self._begun:
            self._begun = True
            for post, greeting in zip(self._posts, self._crew.greetings, strict=True):
                self._note(post, greeting)
                for output in greeting.outputs:
                    self._stage.emit(output)
            self._complete_if_all_have()
        idle = [(n, post) for n, post in enumerate(self._posts) if not (post.slot or post.starting or post.completed)]
        for number, post in idle:
            # A pool that keeps the newest must not run ahead of one slow job without bound.
            fed = bool(self._waiting) and len(self._out) < 4 * len(self._posts)
            messages = [*post.sides, *([(OWN_INPUT, self._next())] if fed else [])]
            last = self._ended and not self._waiting and not post.told_of_end
            if (
                fed
                or last
                or (post.sides and len(self._out) < len(self._posts))
                or (post.due is not None and post.due <= now)
            ):
                post.sides.clear()
                post.slot, post.due, post.told_of_end = _Slot(now, fed), None, post.told_of_end or last
                self._out.append(post.slot)
                self._crew.send(number, Job(now, messages, last))
        self._alarm.set(min((post.due for _, post in idle if post.due is not None), default=None))
        self._slow.set(self._out[0].since + nanoseconds(_SLOW) if self._out else None)

    def _next(self) -> Any:
        message, size = self._waiting.popleft()
        self._waiting_bytes -= size
        return message

    def _is_slow(self) -> None:
        self._loop.health.trouble(self._slow_cause, self._loop.time)

    def _bury(self, number: int, death: str) -> None:
        post, health = self._posts[number], self._loop.health
        again = self._restart and post.deaths < _MOST_RESTARTS_IN_A_ROW
        self._crew.dismiss(number, again)
        if not again:
            raise Fault(f"a worker of stage {self._name!r} {death}" + (", again and again" if self._restart else ""))
        health.trouble(cause := f"a worker of stage {self._name!r} {death}", self._loop.time)
        health.recovered(cause, self._loop.time)
        health.trouble(self._restarting(number), self._loop.time)
        if post.slot is not None:
            post.slot.result = Result([], [])
            health.drops.update({self._name: 1} if post.slot.fed else {})
        self._posts[number] = _Post(starting=True, deaths=post.deaths + 1, troubles=post.troubles)

    def _restarting(self, number: int) -> str:
        return f"worker {number + 1} of stage {self._name!r} is restarting"


def _size(message: Any, depth: int = 2) -> int:
    """The bytes of its arrays, also where a frame is paired with something or a model's inputs are a dict."""
    if isinstance(message, Frame):
        return _size(message.image) + _size(message.depth)
    if depth and isinstance(message, tuple | list | dict):
        return sum(_size(item, depth - 1) for item in (message.values() if isinstance(message, dict) else message))
    return len(message) if isinstance(message, bytes) else int(getattr(message, "nbytes", 0))
