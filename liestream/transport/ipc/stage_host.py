"""Runs a placed stage, job by job, on a loop of its own. It is the same in a thread, a process, a rank and a replay."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from reactivex import Observable
from reactivex.subject import Subject

from liestream.streams.health import Health, describe
from liestream.streams.named_streams import SideLoop

StageOperator = Callable[[Observable[Any]], Observable[Any]]

OWN_INPUT = ""


class Job(NamedTuple):
    """At the graph's stamp `time`: messages, each with its stream's name or `OWN_INPUT`, and whether the input ends."""

    time: int
    messages: list[tuple[str, Any]]
    last: bool = False


class Result(NamedTuple):
    """What a job gave. `due` is the stage's first timer, and `sides` the named streams that it listens to."""

    outputs: list[Any]
    sides: list[str]
    due: int | None = None
    completed: bool = False
    fault: str | None = None
    drops: dict[str, int] | None = None
    troubles: list[str] | None = None  # the incidents that last


class _Silent(Health):
    """The graph tells the user, once it has the result."""

    def __init__(self) -> None:
        super().__init__()
        self.troubles: dict[str, None] = {}

    def trouble(self, cause: str, now: int) -> None:
        self.troubles[cause] = None

    def recovered(self, cause: str, now: int) -> None:
        self.troubles.pop(cause, None)


class StageHost:
    """One subscription to a stage. Its first `result()` is the greeting, which names the streams it needs."""

    def __init__(self, operator: StageOperator) -> None:
        self._loop, self._health = SideLoop(), _Silent()
        self._loop.health = self._health
        self._input: Subject[Any] = Subject()
        self._outputs: list[Any] = []
        self._completed = False
        self._fault: str | None = None
        try:
            stream = operator(self._input)
            stream.subscribe(self._outputs.append, self._fail, self._complete, scheduler=self._loop)
        except Exception as error:
            self._fail(error)

    def work(self, job: Job) -> Result:
        """It never raises."""
        loop = self._loop
        try:
            loop.run_until(job.time - 1)
            loop.time = job.time
            for name, message in job.messages:
                (self._input if name == OWN_INPUT else loop.sides[name]).on_next(message)
            if job.last:
                self._input.on_completed()
            loop.run_until(job.time)
        except Exception as error:
            self._fail(error)
        return self.result()

    def result(self) -> Result:
        """What has come out since the last one."""
        outputs, drops, loop = self._outputs[:], dict(self._health.drops), self._loop
        self._outputs.clear()
        self._health.drops.clear()
        troubles = list(self._health.troubles)
        return Result(outputs, list(loop.sides), loop.next_due(), self._completed, self._fault, drops, troubles)

    def _fail(self, error: Exception) -> None:
        self._fault = self._fault or describe(error)

    def _complete(self) -> None:
        self._completed = True
