"""The only use of MPI: the ranks exchange a few words and leave it again, since waiting in it spins a core."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from liestream.errors import InputError, require
from liestream.transport.ipc.channel import Channel
from liestream.transport.ipc.child_process import Child

_LAUNCHERS = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"), ("PMIX_RANK", "PMIX_SIZE"))
_OWNER = "LIESTREAM_RANK_PID"
_CARD_BYTES = 8192
_PATIENCE = 120.0  # seconds; a rank may load a large model before it runs its graph


def _launched_rank() -> int | None:
    for rank, size in _LAUNCHERS:
        if os.environ.get(rank, "").isdecimal():
            # Children inherit the launcher's variables, but are no ranks.
            own = os.environ.setdefault(_OWNER, str(os.getpid())) == str(os.getpid())
            return int(os.environ[rank]) if own and os.environ.get(size) != "1" else None
    return None


RANK = _launched_rank()  # None unless an MPI launcher has started this process beside others


@contextmanager
def roll_call() -> Iterator[Callable[[Any], list[Any]]]:
    """Yields a function that tells all ranks a small JSON value, and returns each rank's. Every rank must take part."""
    # MPI waits for good for a rank that has ended, and holds the interpreter meanwhile, so no thread could end that.
    timekeeper = Child(_end_if_unanswered, RANK, os.getpid(), _PATIENCE)
    try:
        with _in_mpi() as exchange:
            yield exchange
    finally:
        timekeeper.end(patience=0)


def _end_if_unanswered(channel: Channel, rank: int, pid: int, patience: float) -> None:
    channel.wait(patience)
    if not channel.closed:
        words = f"rank {rank} has waited {patience:g} s for a rank that has not run its graph; see that rank's output"
        print(f"liestream: {words}", file=sys.stderr, flush=True)
        os.kill(pid, signal.SIGKILL)


@contextmanager
def _in_mpi() -> Iterator[Callable[[Any], list[Any]]]:
    users_own = "mpi4py.MPI" in sys.modules
    _ignore_departures()  # and again at the end, since MPI has a handler of its own meanwhile
    try:
        mpi = require("mpi4py.MPI", "cluster")
    except RuntimeError as error:
        raise InputError(f"mpi4py finds no MPI library ({error}); install the one that mpiexec came with") from None
    if mpi.Is_finalized():
        raise InputError("MPI was finalized before the graph ran; call MPI.Finalize() later, or not at all")
    world = mpi.COMM_WORLD

    def exchange(value: Any) -> list[Any]:
        cards = bytearray(_CARD_BYTES * world.size)
        world.Allgather(json.dumps(value).encode().ljust(_CARD_BYTES), cards)
        return [json.loads(cards[start : start + _CARD_BYTES]) for start in range(0, len(cards), _CARD_BYTES)]

    try:
        if world.rank != RANK:  # each would take itself for rank 0, and drive the arm
            raise InputError("mpi4py uses another MPI than the launcher does; use the mpiexec of mpi4py's library")
        yield exchange
    finally:
        if not users_own:
            mpi.Finalize()
        _ignore_departures()


def _ignore_departures() -> None:
    """MPICH's launcher may announce with SIGUSR1 that a rank has left, which we find out ourselves."""
    untouched = signal.getsignal(signal.SIGUSR1) in (signal.SIG_DFL, signal.SIG_IGN)
    if untouched and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
