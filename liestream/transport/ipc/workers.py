"""The workers that run a placed stage. Each sends a first result as it starts, and then one for each work item."""

import socket
import threading
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from typing import Protocol

from liestream.errors import InputError
from liestream.shared_memory import Allocator, SharedBlock, SharedPickler, process_allocator
from liestream.streams.health import describe
from liestream.transport.ipc.channel import Channel
from liestream.transport.ipc.child_process import ONE_THREAD, ChildProcess, Failure
from liestream.transport.ipc.stage_host import StageHost, StageOperator, WorkItem, WorkResult

_PARENT_TIMEOUT = 3600.0  # seconds for which a busy graph may leave an answer untaken


class Died(str):
    """How a worker ended, such as "was killed by SIGKILL"."""


class Worker(Protocol):
    """A worker's constructor starts it, without waiting."""

    def fileno(self) -> int:
        """Readable when `receive` may have something."""

    def send(self, item: WorkItem) -> None:
        """Hands over a work item."""

    def receive(self) -> WorkResult | Died | None:
        """The next answer, or None. It never blocks."""

    def close(self) -> None:
        """Ends the worker and frees its resources."""


class InlineWorker:
    """For a replay: computes at once, and holds the result until its recorded completion is replayed."""

    def __init__(self, operator: StageOperator) -> None:
        self._host = StageHost(operator)
        self._result: WorkResult | None = self._host.result()

    def fileno(self) -> int:
        return -1

    def send(self, item: WorkItem) -> None:
        self._result = self._host.work(item)

    def receive(self) -> WorkResult | None:
        result, self._result = self._result, None
        return result

    def close(self) -> None:
        pass


class BackgroundWorker(ABC):
    """A worker that a thread serves. One byte on a socket pair announces each work item, and each answer."""

    def __init__(self, thread_name: str) -> None:
        self._items: deque[WorkItem] = deque()
        self._answers: deque[WorkResult | Died] = deque()
        self._graph_end, self._thread_end = socket.socketpair()
        self._thread = threading.Thread(target=self._run, name=thread_name, daemon=True)
        self._thread.start()

    def fileno(self) -> int:
        return self._graph_end.fileno()

    def send(self, item: WorkItem) -> None:
        self._items.append(item)
        with suppress(OSError):  # the thread has ended, and its last answer says why
            self._graph_end.send(b"!")

    def receive(self) -> WorkResult | Died | None:
        if not self._answers:
            return None
        with suppress(OSError):
            self._graph_end.recv(1)
        return self._answers.popleft()

    def close(self) -> None:
        with self._graph_end, suppress(OSError):
            self._graph_end.shutdown(socket.SHUT_RDWR)  # closing alone is not seen while a forked process has a copy
        self._thread.join(5)

    @abstractmethod
    def _serve(self) -> None:
        """Answers work items until `_next_item` returns None."""

    def _run(self) -> None:
        with self._thread_end, suppress(ConnectionError):  # the graph has closed its end
            self._serve()

    def _next_item(self) -> WorkItem | None:
        return self._items.popleft() if self._thread_end.recv(1) else None

    def _answer(self, answer: WorkResult | Died) -> None:
        self._answers.append(answer)
        self._thread_end.send(b"!")


class ThreadWorker(BackgroundWorker):
    """For work that releases the GIL, as OpenCV, NumPy and ONNX Runtime do."""

    def __init__(self, operator: StageOperator) -> None:
        self._operator = operator
        super().__init__("liestream stage")

    def _serve(self) -> None:
        try:
            host = StageHost(self._operator)
            self._answer(host.result())
            while (item := self._next_item()) is not None:
                self._answer(host.work(item))
        except BaseException as error:
            self._answer(Died(f"ended with {describe(error)}"))


class ProcessWorker:
    """For work that holds the GIL. `one_thread` limits BLAS and OpenCV to one thread, as a pool needs."""

    def __init__(self, operator: StageOperator, one_thread: bool) -> None:
        # Copies have a block of their own, so that a stage that keeps them cannot use up that of `shared_array`.
        ours, theirs = [Allocator(SharedBlock()), process_allocator()], SharedBlock()
        self._pickler, blocks = SharedPickler(ours, [theirs]), [allocator.block for allocator in ours]
        try:
            self._child = ChildProcess(_serve, operator, theirs, blocks, environment=ONE_THREAD if one_thread else {})
        except Exception as error:
            raise InputError(
                f"a placed stage cannot move to another process ({error}); make its sessions, files and locks when "
                "it is subscribed to, give it only streams that the graph has named, or place it in a 'thread'"
            ) from None

    def fileno(self) -> int:
        return self._child.channel.fileno()

    def send(self, item: WorkItem) -> None:
        self._child.channel.send(self._pickler.pack(item), timeout=5)

    def receive(self) -> WorkResult | Died | None:
        for message in self._child.channel.receive():
            if isinstance(message, Failure):
                return WorkResult([], [], fault=str(message))
            result: WorkResult = self._pickler.unpack(message)
            return result
        return Died(self._child.exit_reason()) if self._child.channel.closed else None

    def close(self) -> None:
        self._child.end(timeout=2)


def _serve(channel: Channel, operator: StageOperator, own: SharedBlock, parents: list[SharedBlock]) -> None:
    pickler, host = SharedPickler([Allocator(own)], parents), StageHost(operator)
    channel.send(pickler.pack(host.result()), _PARENT_TIMEOUT)
    while packets := channel.wait(None):
        channel.send(pickler.pack(host.work(pickler.unpack(packets[0]))), _PARENT_TIMEOUT)
