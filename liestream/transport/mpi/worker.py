"""Rank 0's side of a worker that lives on another rank."""

from contextlib import closing

import zmq

from liestream.streams.health import describe
from liestream.transport.ipc.stage_host import WorkResult
from liestream.transport.ipc.workers import BackgroundWorker, Died
from liestream.transport.mpi.sockets import DIED, START, WORK, Connection, RankSockets
from liestream.transport.network import wire


class RankWorker(BackgroundWorker):
    """A thread owns the connection, so that the graph never waits for the network."""

    def __init__(self, sockets: RankSockets, rank: int, number: int, name: str) -> None:
        self._sockets, self._rank, self._stage = sockets, rank, (number, name)
        self._where = f"on rank {rank} ({sockets.peers[rank].host})"
        super().__init__("liestream rank")

    def _serve(self) -> None:
        try:
            with closing(self._sockets.connect(self._rank)) as connection:
                connection.send([START, *wire.encode(self._stage)])
                last = self._relay(connection)
        except Exception as error:
            last = WorkResult([], [], fault=f"its messages cannot cross to a worker {self._where}: {describe(error)}")
        if last is not None:
            self._answer(last)

    def _relay(self, connection: Connection) -> WorkResult | Died | None:
        """Forwards work and results until the worker dies or is closed."""
        poller = zmq.Poller()
        for waited in (connection.socket, connection.broken, self._thread_end.fileno()):
            poller.register(waited, zmq.POLLIN)
        while True:
            ready = dict(poller.poll())
            if connection.socket in ready:
                kind, *parts = connection.socket.recv_multipart()
                if kind == DIED:
                    return Died(f"{self._where} {wire.decode(parts)}")
                result = WorkResult(*wire.decode(parts))
                self._answer(result._replace(fault=result.fault and f"{self._where}: {result.fault}"))
            elif connection.broken in ready:
                self._sockets.lost.add(self._rank)
                return Died(f"{self._where} was lost with its rank")
            elif (item := self._next_item()) is not None:
                connection.send([WORK, *wire.encode(tuple(item))])
            else:
                return None
