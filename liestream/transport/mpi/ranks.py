"""What this process knows of the other ranks, and the choice of a rank for each worker."""

import socket
from collections import Counter
from dataclasses import dataclass, field

from liestream.errors import InputError
from liestream.transport.ipc.stage_host import StageOperator
from liestream.transport.ipc.workers import ProcessWorker, Worker
from liestream.transport.mpi.handshake import RANK
from liestream.transport.mpi.sockets import RankSockets
from liestream.transport.mpi.worker import RankWorker


@dataclass(frozen=True)
class PlacedStage:
    """A call of `op.place`. Every rank makes the same calls, so `number` and `name` mean the same stage on all."""

    number: int | None  # None if other ranks cannot know it
    name: str
    operator: StageOperator
    one_thread: bool


@dataclass
class Ranks:
    """`sockets` is set while rank 0 runs a graph with the others."""

    stages: list[PlacedStage] = field(default_factory=list)
    joined: bool = False  # whether the handshake has been made, which MPI allows once
    sockets: RankSockets | None = None
    _started: Counter[int] = field(default_factory=Counter)

    def register(self, name: str, operator: StageOperator, one_thread: bool) -> PlacedStage:
        """Numbers a stage that runs in a process."""
        if RANK is None or self.joined:
            return PlacedStage(None, name, operator, one_thread)
        self.stages.append(PlacedStage(len(self.stages), name, operator, one_thread))
        return self.stages[-1]

    def candidates(self, stage: PlacedStage, host: str | None) -> list[int]:
        """The ranks above 0 that may run a stage. With none, it runs here."""
        here = socket.gethostname()
        hosts = [here] if self.sockets is None or stage.number is None else [peer.host for peer in self.sockets.peers]
        ranks = [rank for rank, name in enumerate(hosts) if host in (None, name, name.partition(".")[0])]
        if not ranks and len(hosts) > 1:
            known = ", ".join(dict.fromkeys(hosts))
            raise InputError(f"stage {stage.name!r}: no rank is on host {host!r}; the hosts are {known}")
        if not ranks:
            remedy = "start the graph with mpiexec" if self.sockets is None else "call op.place before the graph runs"
            raise InputError(f"stage {stage.name!r}: this host is {here}; to reach {host!r}, {remedy}")
        return [rank for rank in ranks if rank]

    def start_worker(self, stage: PlacedStage, candidates: list[int]) -> Worker:
        """Starts a worker on the living candidate that has been given the fewest, or else in a local process."""
        if self.sockets is None or stage.number is None or not candidates:
            return ProcessWorker(stage.operator, stage.one_thread)
        lost = self.sockets.lost
        rank = min(candidates, key=lambda rank: (rank in lost, self._started[rank]))
        self._started[rank] += 1
        return RankWorker(self.sockets, rank, stage.number, stage.name)


ranks = Ranks()
