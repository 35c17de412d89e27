"""Rank 0's side of a worker that lives on another rank."""

from __future__ import annotations

import socket
import threading
from collections import deque
from contextlib import closing, suppress

import zmq

from liestream.streams.health import describe
from liestream.transport.ipc.stage_host import Job, Result
from liestream.transport.ipc.workers import Died
from liestream.transport.mpi.links import DIED, HIRE, JOB, Line, Links
from liestream.transport.network import wire


class RankWorker:
    """A thread owns the connection, so that the graph never waits for the network."""

    def __init__(self, links: Links, rank: int, number: int, name: str) -> None:
        self._links, self._rank = links, rank
        self._where = f"on rank {rank} ({links.peers[rank].host})"
        self._jobs: deque[Job] = deque()
        self._answers: deque[Result | Died] = deque()
        self._bell, theirs = socket.socketpair()  # it rings both ways
        self._thread = threading.Thread(
            target=self._serve, args=(theirs, number, name), name="liestream rank", daemon=True
        )
        self._thread.start()

    def fileno(self) -> int:
        return self._bell.fileno()

    def send(self, job: Job) -> None:
        self._jobs.append(job)
        with suppress(OSError):  # the thread has left, and its last answer says why
            self._bell.send(b"!")

    def receive(self) -> Result | Died | None:
        if not self._answers:
            return None
        with suppress(OSError):
            self._bell.recv(1)
        return self._answers.popleft()

    def close(self) -> None:
        self._bell.close()
        self._thread.join()

    def _serve(self, bell: socket.socket, number: int, name: str) -> None:
        with bell, suppress(ConnectionError):  # the graph has closed its end
            try:
                with closing(self._links.connect(self._rank)) as line:
                    line.send([HIRE, *wire.encode((number, name))])
                    last = self._relay(line, bell)
            except Exception as error:
                last = Result([], [], fault=f"its messages cannot cross to a worker {self._where}: {describe(error)}")
            if last is not None:
                self._answers.append(last)
                bell.send(b"!")

    def _relay(self, line: Line, bell: socket.socket) -> Result | Died | None:
        """Until the worker dies, or the graph closes the bell."""
        poller = zmq.Poller()
        for waited in (line.socket, line.broken, bell.fileno()):
            poller.register(waited, zmq.POLLIN)
        while True:
            ready = dict(poller.poll())
            if line.socket in ready:
                kind, *parts = line.socket.recv_multipart()
                if kind == DIED:
                    return Died(f"{self._where} {wire.decode(parts)}")
                result = Result(*wire.decode(parts))
                self._answers.append(result._replace(fault=result.fault and f"{self._where}: {result.fault}"))
                bell.send(b"!")
            elif line.broken in ready:
                self._links.lost.add(self._rank)
                return Died(f"{self._where} was lost with its rank")
            elif bell.recv(1):
                line.send([JOB, *wire.encode(tuple(self._jobs.popleft()))])
            else:
                return None
