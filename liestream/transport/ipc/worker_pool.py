"""The workers of one placed stage, as a sensor whose messages say which of them has answered."""

from __future__ import annotations

from collections.abc import Callable

from liestream.errors import Fault
from liestream.transport.ipc.channel import ready
from liestream.transport.ipc.stage_host import Job, Result
from liestream.transport.ipc.workers import Died, Worker

Receipt = tuple[int, str | None]  # a worker's number, and how it died if it did

_GREETING_PATIENCE = 120.0  # seconds; a stage may load a large model


class Crew:
    """Only the receipts are recorded. A replay, which never calls `open` or `read`, computes the results again."""

    period = 0.001

    def __init__(self, hire: Callable[[int], Worker], count: int) -> None:
        self._hire, self._count = hire, count
        self._workers: dict[int, Worker] = {}
        self._answers: dict[int, Result | Died] = {}
        self.greetings: list[Result] = []

    def open(self) -> None:
        """Blocks until every worker has greeted."""
        try:
            for number in range(self._count):
                self._workers[number] = self._hire(number)
            self.greetings = [_greeting(worker) for worker in self._workers.values()]
        except BaseException:
            self.close()
            raise

    def filenos(self) -> list[int]:
        """What to wait on."""
        return [worker.fileno() for number, worker in self._workers.items() if number not in self._answers]

    def read(self, now: int) -> Receipt | None:
        """The next worker that has answered. Its result waits for `collect`."""
        for number, worker in self._workers.items():
            if number not in self._answers and (answer := worker.receive()) is not None:
                self._answers[number] = answer
                return number, str(answer) if isinstance(answer, Died) else None
        return None

    def send(self, number: int, job: Job) -> None:
        """Hands a job to a worker that has none."""
        self._workers[number].send(job)

    def collect(self, number: int) -> Result | None:
        """The result behind a receipt. An edited graph's replay may have none."""
        worker = self._workers.get(number)
        answer = self._answers.pop(number, None) or (worker and worker.receive())
        return answer if isinstance(answer, Result) else None

    def dismiss(self, number: int, replace: bool) -> None:
        """Clears a dead worker away. Its replacement's greeting comes as a receipt."""
        self._answers.pop(number, None)
        if worker := self._workers.pop(number, None):
            worker.close()
            if replace:
                self._workers[number] = self._hire(number)

    def close(self) -> None:
        """Ends every worker."""
        while self._workers:
            self._workers.popitem()[1].close()


def _greeting(worker: Worker) -> Result:
    while (answer := worker.receive()) is None:
        if not ready([worker.fileno()], _GREETING_PATIENCE):
            raise Fault(f"its worker did not start within {_GREETING_PATIENCE:g} s")
    if isinstance(answer, Died):
        raise Fault(f"its worker {answer} as it started")
    if answer.fault is not None:
        raise Fault(answer.fault)
    return answer
