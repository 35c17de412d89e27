"""Where a placed stage runs. A worker greets with a first result, and then has one job at a time."""

from __future__ import annotations

import queue
import socket
import threading
from collections import deque
from typing import Protocol

from liestream.errors import InputError
from liestream.shared_memory import SPACE_BYTES, Arenas, SharedBlock, Space, commons
from liestream.streams.health import describe
from liestream.transport.ipc.channel import Channel
from liestream.transport.ipc.child_process import ONE_THREAD, Child, Failure
from liestream.transport.ipc.stage_host import Job, Result, StageHost, StageOperator

_PARENT_PATIENCE = 3600.0  # seconds for which a busy graph may leave an answer untaken


class Died(str):
    """How a worker ended, such as "was killed by SIGKILL"."""


class Worker(Protocol):
    """Its constructor starts it, without waiting."""

    def fileno(self) -> int:
        """Readable when `receive` may have something."""

    def send(self, job: Job) -> None:
        """Hands over a job."""

    def receive(self) -> Result | Died | None:
        """Never blocks."""

    def close(self) -> None:
        """Leaves nothing behind."""


class InlineWorker:
    """Computes at once, and holds the result until a replay says that it had arrived."""

    def __init__(self, operator: StageOperator) -> None:
        self._host = StageHost(operator)
        self._result: Result | None = self._host.result()

    def fileno(self) -> int:
        return -1

    def send(self, job: Job) -> None:
        self._result = self._host.work(job)

    def receive(self) -> Result | None:
        result, self._result = self._result, None
        return result

    def close(self) -> None:
        pass


class ThreadWorker:
    """For work that lets go of the interpreter, as OpenCV, NumPy and ONNX Runtime do."""

    def __init__(self, operator: StageOperator) -> None:
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._results: deque[Result | Died] = deque()
        self._bell, button = socket.socketpair()
        self._thread = threading.Thread(
            target=self._serve, args=(operator, button), name="liestream stage", daemon=True
        )
        self._thread.start()

    def fileno(self) -> int:
        return self._bell.fileno()

    def send(self, job: Job) -> None:
        self._jobs.put(job)

    def receive(self) -> Result | Died | None:
        if not self._results:
            return None
        self._bell.recv(1)
        return self._results.popleft()

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(5)
        if not self._thread.is_alive():
            self._bell.close()

    def _serve(self, operator: StageOperator, button: socket.socket) -> None:
        def answer(result: Result | Died) -> None:
            self._results.append(result)
            button.send(b"!")

        with button:
            try:
                host = StageHost(operator)
                answer(host.result())
                while (job := self._jobs.get()) is not None:
                    answer(host.work(job))
            except BaseException as error:
                answer(Died(f"ended with {describe(error)}"))


class ProcessWorker:
    """For work that keeps the interpreter. One of a pool keeps its libraries to `one_thread`."""

    def __init__(self, operator: StageOperator, one_thread: bool) -> None:
        there, back = SharedBlock(SPACE_BYTES), SharedBlock(SPACE_BYTES)
        self._arenas = Arenas(Space(there), [back], commons())
        try:
            self._child = Child(
                _serve, operator, back, [there, commons().block], environment=ONE_THREAD if one_thread else {}
            )
        except Exception as error:
            raise InputError(
                f"a placed stage cannot move to another process ({error}); make its sessions, files and locks when "
                "it is subscribed to, give it only streams that the graph has named, or place it in a 'thread'"
            ) from None

    def fileno(self) -> int:
        return self._child.channel.fileno()

    def send(self, job: Job) -> None:
        self._child.channel.send(self._arenas.pack(job))
        self._child.channel.flush(patience=5)

    def receive(self) -> Result | Died | None:
        for message in self._child.channel.receive():
            if isinstance(message, Failure):
                return Result([], [], fault=str(message))
            result: Result = self._arenas.unpack(message)
            return result
        return Died(self._child.how_it_ended()) if self._child.channel.closed else None

    def close(self) -> None:
        self._child.end(patience=2)


def _serve(channel: Channel, operator: StageOperator, outgoing: SharedBlock, incoming: list[SharedBlock]) -> None:
    arenas, host = Arenas(Space(outgoing), incoming), StageHost(operator)
    channel.send(arenas.pack(host.result()))
    channel.flush(_PARENT_PATIENCE)
    while parcels := channel.wait(None):
        channel.send(arenas.pack(host.work(arenas.unpack(parcels[0]))))
        channel.flush(_PARENT_PATIENCE)
