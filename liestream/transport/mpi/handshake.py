"""The only use of MPI: the ranks exchange a few small values and finalise it, since waiting in MPI spins a core."""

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
from liestream.transport.ipc.child_process import ChildProcess

_LAUNCHERS = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"), ("PMIX_RANK", "PMIX_SIZE"))
_OWNER = "LIESTREAM_RANK_PID"
_SLOT_BYTES = 8192
_TIMEOUT = 120.0  # seconds; a rank may load a large model before it runs its graph


def _launched_rank() -> int | None:
    for rank, size in _LAUNCHERS:
        if os.environ.get(rank, "").isdecimal():
            # Children inherit the launcher's variables, but are no ranks.
            own = os.environ.setdefault(_OWNER, str(os.getpid())) == str(os.getpid())
            return int(os.environ[rank]) if own and os.environ.get(size) != "1" else None
    return None


RANK = _launched_rank()  # None unless an MPI launcher has started this process beside others


@contextmanager
def handshake() -> Iterator[Callable[[Any], list[Any]]]:
    """Yields an all-gather: a function that takes a small JSON value and returns each rank's. All must call it."""
    # MPI waits for ever for a rank that has exited, and holds the GIL meanwhile, so the watchdog must be a process.
    watchdog = ChildProcess(_kill_on_timeout, RANK, os.getpid(), _TIMEOUT)
    try:
        with _in_mpi() as exchange:
            yield exchange
    finally:
        watchdog.end(timeout=0)


def _kill_on_timeout(channel: Channel, rank: int, pid: int, timeout: float) -> None:
    channel.wait(timeout)
    if not channel.closed:
        text = f"rank {rank} has waited {timeout:g} s for a rank that has not run its graph; see that rank's output"
        print(f"liestream: {text}", file=sys.stderr, flush=True)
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
        slots = bytearray(_SLOT_BYTES * world.size)
        world.Allgather(json.dumps(value).encode().ljust(_SLOT_BYTES), slots)
        return [json.loads(slots[start : start + _SLOT_BYTES]) for start in range(0, len(slots), _SLOT_BYTES)]

    try:
        if world.rank != RANK:  # each would take itself for rank 0, and drive the arm
            raise InputError("mpi4py uses another MPI than the launcher does; use the mpiexec of mpi4py's library")
        yield exchange
    finally:
        if not users_own:
            mpi.Finalize()
        _ignore_departures()


def _ignore_departures() -> None:
    """MPICH's launcher may announce with SIGUSR1 that a rank has exited, which our sockets detect anyway."""
    untouched = signal.getsignal(signal.SIGUSR1) in (signal.SIG_DFL, signal.SIG_IGN)
    if untouched and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
