"""What this process knows of the other ranks, and on which of them a worker starts."""

from __future__ import annotations

import socket
from collections import Counter
from dataclasses import dataclass, field

from liestream.errors import InputError
from liestream.transport.ipc.stage_host import StageOperator
from liestream.transport.ipc.workers import ProcessWorker, Worker
from liestream.transport.mpi.handshake import RANK
from liestream.transport.mpi.links import Links
from liestream.transport.mpi.worker import RankWorker


@dataclass(frozen=True)
class Placed:
    """A call of `op.place`. Every rank makes the same calls, so `number` and `name` mean the same stage on all."""

    number: int | None  # None if other ranks cannot know it
    name: str
    operator: StageOperator
    one_thread: bool


@dataclass
class Ranks:
    """`links` is set while rank 0 runs a graph with the others."""

    stages: list[Placed] = field(default_factory=list)
    called: bool = False  # whether the roll has been called, which MPI allows once
    links: Links | None = None
    _hired: Counter[int] = field(default_factory=Counter)

    def enrol(self, name: str, operator: StageOperator, one_thread: bool) -> Placed:
        """Numbers a stage that runs in a process."""
        if RANK is None or self.called:
            return Placed(None, name, operator, one_thread)
        self.stages.append(Placed(len(self.stages), name, operator, one_thread))
        return self.stages[-1]

    def candidates(self, stage: Placed, host: str | None) -> list[int]:
        """The ranks above 0 that may run a stage. With none, it runs here."""
        here = socket.gethostname()
        hosts = [here] if self.links is None or stage.number is None else [peer.host for peer in self.links.peers]
        ranks = [rank for rank, name in enumerate(hosts) if host in (None, name, name.partition(".")[0])]
        if not ranks and len(hosts) > 1:
            known = ", ".join(dict.fromkeys(hosts))
            raise InputError(f"stage {stage.name!r}: no rank is on host {host!r}; the hosts are {known}")
        if not ranks:
            remedy = "start the graph with mpiexec" if self.links is None else "call op.place before the graph runs"
            raise InputError(f"stage {stage.name!r}: this host is {here}; to reach {host!r}, {remedy}")
        return [rank for rank in ranks if rank]

    def hire(self, stage: Placed, candidates: list[int]) -> Worker:
        """A worker on the living candidate that has been given the fewest."""
        if self.links is None or stage.number is None or not candidates:
            return ProcessWorker(stage.operator, stage.one_thread)
        lost = self.links.lost
        rank = min(candidates, key=lambda rank: (rank in lost, self._hired[rank]))
        self._hired[rank] += 1
        return RankWorker(self.links, rank, stage.number, stage.name)


ranks = Ranks()
