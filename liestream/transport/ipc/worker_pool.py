"""The workers of one placed stage, as a sensor whose messages are completions: which worker has answered."""

from collections.abc import Callable

from liestream.errors import Fault
from liestream.transport.ipc.channel import ready
from liestream.transport.ipc.stage_host import WorkItem, WorkResult
from liestream.transport.ipc.workers import Died, Worker

Completion = tuple[int, str | None]  # a worker's number, and how it died if it did

_START_TIMEOUT = 120.0  # seconds; a stage may load a large model


class WorkerPool:
    """Only completions are recorded. A replay, which never calls `read`, computes the results again."""

    period = 0.001

    def __init__(self, start_worker: Callable[[], Worker], count: int) -> None:
        self._start_worker, self._count = start_worker, count
        self._workers: dict[int, Worker] = {}
        self._answers: dict[int, WorkResult | Died] = {}
        self.first_results: list[WorkResult] = []

    def open(self) -> None:
        """Starts the workers, and blocks until each has sent its first result."""
        try:
            for number in range(self._count):
                self._workers[number] = self._start_worker()
            self.first_results = [_first_result(worker) for worker in self._workers.values()]
        except BaseException:
            self.close()
            raise

    def filenos(self) -> list[int]:
        """The file descriptors of the workers that have no answer waiting."""
        return [worker.fileno() for number, worker in self._workers.items() if number not in self._answers]

    def read(self, now: int) -> Completion | None:
        """The next worker that has answered. Its result waits for `collect`."""
        for number, worker in self._workers.items():
            if number not in self._answers and (answer := worker.receive()) is not None:
                self._answers[number] = answer
                return number, str(answer) if isinstance(answer, Died) else None
        return None

    def send(self, number: int, item: WorkItem) -> None:
        """Hands a work item to an idle worker."""
        self._workers[number].send(item)

    def collect(self, number: int) -> WorkResult | None:
        """The result that a completion announced. The replay of an edited graph may have none."""
        worker = self._workers.get(number)
        answer = self._answers.pop(number, None) or (worker and worker.receive())
        return answer if isinstance(answer, WorkResult) else None

    def remove(self, number: int, replace: bool) -> None:
        """Removes a dead worker. The first result of its replacement is announced as a completion."""
        self._answers.pop(number, None)
        if worker := self._workers.pop(number, None):
            worker.close()
            if replace:
                self._workers[number] = self._start_worker()

    def close(self) -> None:
        """Ends every worker."""
        while self._workers:
            self._workers.popitem()[1].close()


def _first_result(worker: Worker) -> WorkResult:
    while (answer := worker.receive()) is None:
        if not ready([worker.fileno()], _START_TIMEOUT):
            raise Fault(f"its worker did not start within {_START_TIMEOUT:g} s")
    if isinstance(answer, Died):
        raise Fault(f"its worker {answer} as it started")
    if answer.fault is not None:
        raise Fault(answer.fault)
    return answer
