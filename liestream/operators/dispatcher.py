"""The graph's side of a placed stage: it deals messages out to the workers, and emits their results in order."""

from collections import deque
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from liestream.errors import Fault
from liestream.messages import Frame
from liestream.operators.stage import Stage
from liestream.streams.bounded_queue import MAX_QUEUED, BoundedQueue, Keep
from liestream.streams.clock import nanoseconds
from liestream.transport.ipc.stage_host import OWN_INPUT, WorkItem, WorkResult
from liestream.transport.ipc.worker_pool import Completion, WorkerPool

_MAX_QUEUED_BYTES = 1 << 30
_MAX_RESTARTS_IN_A_ROW = 3
_SLOW = 10.0  # seconds


@dataclass
class _Pending:
    """A work item in flight. Its result waits here for the results before it."""

    since: int
    has_input: bool
    result: WorkResult | None = None


@dataclass
class _WorkerState:
    """What the graph knows of one worker."""

    pending: _Pending | None = None
    starting: bool = False
    end_sent: bool = False
    completed: bool = False
    due: int | None = None
    deaths: int = 0
    side_inputs: BoundedQueue[tuple[str, Any]] = field(default_factory=lambda: BoundedQueue("newest", MAX_QUEUED))
    incidents: list[str] = field(default_factory=list)


class Dispatcher:
    """Decides from the graph's own events alone, so that a replay of the completions makes the same decisions."""

    def __init__(self, stage: Stage[Any], pool: WorkerPool, count: int, name: str, keep: Keep, restart: bool) -> None:
        self._stage, self._loop, self._pool = stage, stage.loop, pool
        self._name, self._restart = name, restart
        self._workers = [_WorkerState() for _ in range(count)]
        self._waiting: BoundedQueue[Any] = BoundedQueue(keep, max_bytes=_MAX_QUEUED_BYTES, why_full=self._why_full)
        self._in_flight: deque[_Pending] = deque()
        self._side_inputs: set[str] = set()
        self._ended = self._started = False
        self._alarm = stage.alarm(self._dispatch)
        self._slow = stage.alarm(lambda: self._loop.health.begin_incident(self._slow_cause, self._loop.time))
        self._slow_cause = f"stage {name!r} has been busy with one message for {_SLOW:g} s"
        self._alarm.set(self._loop.time)

    def take(self, message: Any) -> None:
        """Queues a message for the stage."""
        if self._waiting.put(message, _size(message)):
            self._loop.health.drops[self._name] += 1
        self._alarm.set(self._loop.time)

    def end(self) -> None:
        """Notes that the input has completed."""
        self._ended = True
        self._alarm.set(self._loop.time)

    def receive(self, completion: Completion) -> None:
        """Handles a worker's answer or death."""
        number, death = completion
        if number >= len(self._workers):
            return
        worker = self._workers[number]
        if death is not None:
            self._handle_death(number, death)
        elif result := self._pool.collect(number):
            if worker.pending is not None:
                worker.pending.result, worker.deaths = result, 0 if worker.pending.has_input else worker.deaths
            if worker.starting:
                self._loop.health.end_incident(self._restarting(number), self._loop.time)
            worker.pending, worker.starting = None, False
            self._apply(worker, result)
        while self._in_flight and (done := self._in_flight[0].result) is not None:
            self._in_flight.popleft()
            self._loop.health.end_incident(self._slow_cause, self._loop.time)
            for output in done.outputs:
                self._stage.emit(output)
        self._complete_if_done()
        self._alarm.set(self._loop.time)

    def _complete_if_done(self) -> None:
        if all(worker.completed for worker in self._workers):
            self._stage.complete()

    def _apply(self, worker: _WorkerState, result: WorkResult) -> None:
        health, now, incidents = self._loop.health, self._loop.time, result.incidents or []
        if result.fault is not None:
            raise Fault(f"stage {self._name!r}: {result.fault}")
        worker.due, worker.completed = result.due, result.completed
        health.drops.update(result.drops)
        for warning in result.warnings or ():
            health.warn(warning)
        for cause in worker.incidents:
            if cause not in incidents:
                health.end_incident(cause, now)
        for cause in incidents:
            if cause not in worker.incidents:
                health.begin_incident(cause, now)
        worker.incidents = incidents
        for side in result.side_inputs:
            if side not in self._side_inputs:
                self._side_inputs.add(side)
                self._stage.subscribe(self._loop.named(side), partial(self._take_side, side))

    def _take_side(self, side: str, message: Any) -> None:
        for worker in self._workers:
            if worker.side_inputs.put((side, message)):
                self._loop.health.drops[f"{self._name} ({side})"] += 1
        self._alarm.set(self._loop.time)

    def _dispatch(self) -> None:
        now = self._loop.time
        if not self._started:
            self._started = True
            for worker, first in zip(self._workers, self._pool.first_results, strict=True):
                self._apply(worker, first)
                for output in first.outputs:
                    self._stage.emit(output)
            self._complete_if_done()
        idle = [(n, w) for n, w in enumerate(self._workers) if not (w.pending or w.starting or w.completed)]
        for number, worker in idle:
            # A pool that keeps the newest must not run ahead of one slow item without bound.
            has_input = bool(self._waiting) and len(self._in_flight) < 4 * len(self._workers)
            own = [(OWN_INPUT, self._waiting.get())] if has_input else []
            last = self._ended and not self._waiting and not worker.end_sent
            has_side_input = worker.side_inputs and len(self._in_flight) < len(self._workers)
            if has_input or last or has_side_input or (worker.due is not None and worker.due <= now):
                messages = worker.side_inputs.drain()[0] + own
                worker.pending, worker.due, worker.end_sent = _Pending(now, has_input), None, worker.end_sent or last
                self._in_flight.append(worker.pending)
                self._pool.send(number, WorkItem(now, messages, last))
        self._alarm.set(min((worker.due for _, worker in idle if worker.due is not None), default=None))
        self._slow.set(self._in_flight[0].since + nanoseconds(_SLOW) if self._in_flight else None)

    def _why_full(self) -> str:
        return f"stage {self._name!r} is {len(self._waiting) + 1} messages behind; add workers, or keep='newest'"

    def _handle_death(self, number: int, death: str) -> None:
        worker, health = self._workers[number], self._loop.health
        again = self._restart and worker.deaths < _MAX_RESTARTS_IN_A_ROW
        self._pool.remove(number, again)
        cause = f"a worker of stage {self._name!r} {death}"
        if not again:
            raise Fault(cause + (", again and again" if self._restart else ""))
        health.begin_incident(cause, self._loop.time)
        health.end_incident(cause, self._loop.time)
        health.begin_incident(self._restarting(number), self._loop.time)
        if worker.pending is not None:
            worker.pending.result = WorkResult([], [])
            health.drops.update({self._name: 1} if worker.pending.has_input else {})
        self._workers[number] = _WorkerState(starting=True, deaths=worker.deaths + 1, incidents=worker.incidents)

    def _restarting(self, number: int) -> str:
        return f"worker {number + 1} of stage {self._name!r} is restarting"


def _size(message: Any, depth: int = 2) -> int:
    """The bytes of a message's arrays, also where a frame is paired with something or a model's inputs are a dict."""
    if isinstance(message, Frame):
        return _size(message.image) + _size(message.depth)
    if depth and isinstance(message, tuple | list | dict):
        return sum(_size(item, depth - 1) for item in (message.values() if isinstance(message, dict) else message))
    return len(message) if isinstance(message, bytes) else int(getattr(message, "nbytes", 0))
