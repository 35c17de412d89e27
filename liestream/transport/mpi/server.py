"""A rank above 0: it runs the stages that rank 0 asks for, each in a process, so that they work in parallel."""

from collections.abc import Sequence

import zmq

from liestream.streams.health import describe
from liestream.transport.ipc.stage_host import WorkItem, WorkResult
from liestream.transport.ipc.workers import Died, ProcessWorker
from liestream.transport.mpi.ranks import PlacedStage
from liestream.transport.mpi.sockets import DIED, RESULT, START, Connection, RankSockets
from liestream.transport.network import wire


class RankServer:
    """Each connection from rank 0 stands for one worker."""

    def __init__(self, sockets: RankSockets, stages: Sequence[PlacedStage]) -> None:
        self._router = sockets.router
        self._stages = {(stage.number, stage.name): stage for stage in stages}
        self._workers: dict[bytes, ProcessWorker] = {}

    def serve(self, rank_0: Connection) -> None:
        """Sleeps between messages, and returns when the connection to rank 0 breaks."""
        while True:
            poller = zmq.Poller()
            routes = {worker.fileno(): route for route, worker in self._workers.items()}
            for waited in (self._router, rank_0.broken, *routes):
                poller.register(waited, zmq.POLLIN)
            ready = dict(poller.poll())
            if rank_0.broken in ready:
                return
            for fileno in routes.keys() & ready.keys():
                self._forward(routes[fileno])
            if self._router in ready:
                route, kind, *parts = self._router.recv_multipart()
                self._handle(route, kind, parts)

    def close(self) -> None:
        """Ends every worker."""
        while self._workers:
            self._workers.popitem()[1].close()

    def _handle(self, route: bytes, kind: bytes, parts: list[bytes]) -> None:
        try:
            if route in self._workers:
                self._workers[route].send(WorkItem(*wire.decode(parts)))
            elif kind == START:
                stage = self._stages[tuple(wire.decode(parts))]
                self._workers[route] = ProcessWorker(stage.operator, stage.one_thread)
        except Exception as error:
            self._answer(route, WorkResult([], [], fault=describe(error)))

    def _forward(self, route: bytes) -> None:
        try:
            answer = self._workers[route].receive()
            if isinstance(answer, Died):
                self._router.send_multipart([route, DIED, *wire.encode(str(answer))])
                self._workers.pop(route).close()
            elif answer is not None:
                self._answer(route, answer)
        except Exception as error:
            self._answer(route, WorkResult([], [], fault=f"its result cannot cross to rank 0: {describe(error)}"))

    def _answer(self, route: bytes, result: WorkResult) -> None:
        self._router.send_multipart([route, RESULT, *wire.encode(tuple(result))])
