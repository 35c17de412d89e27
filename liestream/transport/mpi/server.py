"""A rank above 0: it runs the stages that rank 0 asks for, each in a process, so that they work in parallel."""

from __future__ import annotations

from collections.abc import Sequence

import zmq

from liestream.streams.health import describe
from liestream.transport.ipc.stage_host import Job, Result
from liestream.transport.ipc.workers import Died, ProcessWorker
from liestream.transport.mpi.links import DIED, HIRE, RESULT, Line, Links
from liestream.transport.mpi.ranks import Placed
from liestream.transport.network import wire


class RankServer:
    """Each connection from rank 0 stands for one worker."""

    def __init__(self, links: Links, stages: Sequence[Placed]) -> None:
        self._door = links.door
        self._stages = {(stage.number, stage.name): stage for stage in stages}
        self._workers: dict[bytes, ProcessWorker] = {}

    def serve(self, lifeline: Line) -> None:
        """Sleeps between messages, and returns when the line to rank 0 breaks."""
        while True:
            poller = zmq.Poller()
            callers = {worker.fileno(): caller for caller, worker in self._workers.items()}
            for waited in (self._door, lifeline.broken, *callers):
                poller.register(waited, zmq.POLLIN)
            ready = dict(poller.poll())
            if lifeline.broken in ready:
                return
            for fileno in callers.keys() & ready.keys():
                self._pass_on(callers[fileno])
            if self._door in ready:
                caller, kind, *parts = self._door.recv_multipart()
                self._take(caller, kind, parts)

    def close(self) -> None:
        """Ends every worker."""
        while self._workers:
            self._workers.popitem()[1].close()

    def _take(self, caller: bytes, kind: bytes, parts: list[bytes]) -> None:
        try:
            if caller in self._workers:
                self._workers[caller].send(Job(*wire.decode(parts)))
            elif kind == HIRE:
                stage = self._stages[tuple(wire.decode(parts))]
                self._workers[caller] = ProcessWorker(stage.operator, stage.one_thread)
        except Exception as error:
            self._answer(caller, Result([], [], fault=describe(error)))

    def _pass_on(self, caller: bytes) -> None:
        try:
            answer = self._workers[caller].receive()
            if isinstance(answer, Died):
                self._door.send_multipart([caller, DIED, *wire.encode(str(answer))])
                self._workers.pop(caller).close()
            elif answer is not None:
                self._answer(caller, answer)
        except Exception as error:
            self._answer(caller, Result([], [], fault=f"its result cannot cross to rank 0: {describe(error)}"))

    def _answer(self, caller: bytes, result: Result) -> None:
        self._door.send_multipart([caller, RESULT, *wire.encode(tuple(result))])
