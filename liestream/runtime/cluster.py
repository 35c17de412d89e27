"""A run under an MPI launcher: rank 0 runs the graph, and the others serve its placed stages."""

import atexit
import hashlib
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from liestream.errors import InputError
from liestream.streams.health import describe
from liestream.transport.mpi.handshake import RANK, handshake
from liestream.transport.mpi.ranks import ranks
from liestream.transport.mpi.server import RankServer
from liestream.transport.mpi.sockets import Peer, RankSockets

_MAX_ERROR_LENGTH = 500  # characters, so that it fits the handshake
_TERM_GRACE = 2.0  # seconds


@contextmanager
def across_ranks(live: bool) -> Iterator[None]:
    """Only rank 0 enters. The others serve it until it leaves, if the clock is `live`, and then exit with 0."""
    with ExitStack() as stack:
        if RANK is not None and not ranks.joined:
            ranks.sockets = _join(stack, live, None)
            stack.callback(setattr, ranks, "sockets", None)
        if RANK:
            if ranks.sockets is not None:
                _serve(ranks.sockets)
            raise SystemExit(0)
        yield


@contextmanager
def reporting_to_rank_0() -> Iterator[None]:
    """Wraps the building of a graph. If that fails on any rank, rank 0 alone reports it."""
    try:
        yield
    except Exception as error:
        if RANK is not None and not ranks.joined:
            _join_with_error(describe(error))
            if RANK:
                raise SystemExit(0) from None
        raise


def _join(stack: ExitStack, live: bool, error: str | None) -> RankSockets | None:
    """Makes the handshake. Returns None if there is nothing to serve. Rank 0 raises if another rank is not ready."""
    ranks.joined = True
    sockets = stack.enter_context(closing(RankSockets()))
    stages = hashlib.sha256(repr([stage.name for stage in ranks.stages]).encode()).hexdigest()
    with handshake() as exchange:
        answers = exchange([socket.gethostname(), sockets.public_key, live, stages, error])
        hosts, keys, clocks, digests, errors = zip(*answers, strict=True)
        if not clocks[0]:
            return None
        for rank, host in enumerate(hosts):
            problem = errors[rank]
            if problem is None and (not clocks[rank] or digests[rank] != digests[0]):
                problem = "its clock or its placed stages differ from rank 0's; give every rank the same file"
            if problem is not None and RANK:
                return None
            if problem is not None:
                raise InputError(f"rank {rank} ({host}): {problem}")
        remote = len(set(hosts)) > 1
        ports = exchange(sockets.listen("*" if remote else "127.0.0.1", keys if remote else None))
    sockets.peers = [
        Peer(host, f"tcp://{host if remote else '127.0.0.1'}:{port}", key if remote else None)
        for host, port, key in zip(hosts, ports, keys, strict=True)
    ]
    return sockets


def _join_with_error(error: str) -> None:
    with ExitStack() as stack:
        _join(stack, False, error[:_MAX_ERROR_LENGTH])


def _serve(sockets: RankSockets) -> None:
    with closing(sockets.connect(0)) as rank_0, closing(RankServer(sockets, ranks.stages)) as server:
        if threading.current_thread() is threading.main_thread():
            # The launcher signals every rank. Rank 0 stops the run in order, and must not lose its workers first.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: signal.setitimer(signal.ITIMER_REAL, _TERM_GRACE))
            signal.signal(signal.SIGALRM, lambda *_: sys.exit(0))
        try:
            server.serve(rank_0)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


@atexit.register
def _join_before_exit() -> None:
    """If a script ends before it runs its graph, the other ranks would wait for it in the handshake."""
    if RANK is not None and not ranks.joined and "mpi4py.MPI" not in sys.modules:
        with suppress(InputError):
            _join_with_error("its script ended before it ran the graph")
