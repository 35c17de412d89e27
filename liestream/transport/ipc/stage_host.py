"""Runs a placed stage on an event loop of its own. It is the same in a thread, a process, an MPI rank and a replay."""

from collections.abc import Callable
from typing import Any, NamedTuple

from reactivex import Observable
from reactivex.subject import Subject

from liestream.streams.health import Health, describe
from liestream.streams.named_streams import StageLoop

StageOperator = Callable[[Observable[Any]], Observable[Any]]

OWN_INPUT = ""


class WorkItem(NamedTuple):
    """Messages to emit at the graph's stamp `time`, by stream name or `OWN_INPUT`. `last` completes the input."""

    time: int
    messages: list[tuple[str, Any]]
    last: bool = False


class WorkResult(NamedTuple):
    """What the stage emitted. `side_inputs` names the streams that it subscribes to, and `due` is its next timer."""

    outputs: list[Any]
    side_inputs: list[str]
    due: int | None = None
    completed: bool = False
    fault: str | None = None
    drops: dict[str, int] | None = None
    incidents: list[str] | None = None  # the causes of the ongoing ones
    warnings: list[str] | None = None


class StageHost:
    """One subscription to a stage. Its first `result()` comes before any work, and names its side inputs."""

    def __init__(self, operator: StageOperator) -> None:
        self._loop = StageLoop()
        self._loop.health = Health(quiet=True)  # the graph logs an incident once it has the result
        self._input: Subject[Any] = Subject()
        self._outputs: list[Any] = []
        self._completed = False
        self._fault: str | None = None
        try:
            stream = operator(self._input)
            stream.subscribe(self._outputs.append, self._fail, self._complete, scheduler=self._loop)
        except Exception as error:
            self._fail(error)

    def work(self, item: WorkItem) -> WorkResult:
        """Processes a work item. It never raises: an exception becomes the result's `fault`."""
        loop = self._loop
        try:
            loop.run_until(item.time - 1)
            loop.time = item.time
            for name, message in item.messages:
                (self._input if name == OWN_INPUT else loop.side_inputs[name]).on_next(message)
            if item.last:
                self._input.on_completed()
            loop.run_until(item.time)
        except Exception as error:
            self._fail(error)
        return self.result()

    def result(self) -> WorkResult:
        """What has happened since the last result."""
        loop, health = self._loop, self._loop.health
        outputs, drops, incidents = self._outputs[:], dict(health.drops), list(health.ongoing)
        self._outputs.clear()
        health.drops.clear()
        state = [*loop.side_inputs], loop.next_due(), self._completed, self._fault
        return WorkResult(outputs, *state, drops, incidents, health.warnings[:])

    def _fail(self, error: Exception) -> None:
        self._fault = self._fault or describe(error)

    def _complete(self) -> None:
        self._completed = True
