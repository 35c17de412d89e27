"""A run under an MPI launcher: rank 0 runs the graph, and the others serve its placed stages."""

from __future__ import annotations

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
from liestream.transport.mpi.handshake import RANK, roll_call
from liestream.transport.mpi.links import Links, Peer
from liestream.transport.mpi.ranks import ranks
from liestream.transport.mpi.server import RankServer

_LONGEST_EXCUSE = 500  # characters, so that it fits the roll call
_TERM_PATIENCE = 2.0  # seconds


@contextmanager
def across_ranks(live: bool) -> Iterator[None]:
    """Only rank 0 enters. The others serve it until it leaves, if the clock is `live`, and then exit with 0."""
    with ExitStack() as stack:
        if RANK is not None and not ranks.called:
            ranks.links = _join(stack, live, None)
            stack.callback(setattr, ranks, "links", None)
        if RANK:
            if ranks.links is not None:
                _serve(ranks.links)
            raise SystemExit(0)
        yield


@contextmanager
def reporting_to_rank_0() -> Iterator[None]:
    """Around the building of a graph. If that fails on any rank, rank 0 alone says so."""
    try:
        yield
    except Exception as error:
        if RANK is not None and not ranks.called:
            _excuse(describe(error))
            if RANK:
                raise SystemExit(0) from None
        raise


def _join(stack: ExitStack, live: bool, excuse: str | None) -> Links | None:
    """None if there is nothing to serve. Rank 0 raises if another rank is not ready."""
    ranks.called = True
    links = stack.enter_context(closing(Links()))
    stages = hashlib.sha256(repr([stage.name for stage in ranks.stages]).encode()).hexdigest()
    with roll_call() as exchange:
        cards = exchange([socket.gethostname(), links.public_key, live, stages, excuse])
        hosts, keys, clocks, digests, excuses = zip(*cards, strict=True)
        if not clocks[0]:
            return None
        for rank, host in enumerate(hosts):
            problem = excuses[rank]
            if problem is None and (not clocks[rank] or digests[rank] != digests[0]):
                problem = "its clock or its placed stages differ from rank 0's; give every rank the same file"
            if problem is not None and RANK:
                return None
            if problem is not None:
                raise InputError(f"rank {rank} ({host}): {problem}")
        apart = len(set(hosts)) > 1
        ports = exchange(links.listen("*" if apart else "127.0.0.1", keys if apart else None))
    links.peers = [
        Peer(host, f"tcp://{host if apart else '127.0.0.1'}:{port}", key if apart else None)
        for host, port, key in zip(hosts, ports, keys, strict=True)
    ]
    return links


def _excuse(words: str) -> None:
    with ExitStack() as stack:
        _join(stack, False, words[:_LONGEST_EXCUSE])


def _serve(links: Links) -> None:
    with closing(links.connect(0)) as lifeline, closing(RankServer(links, ranks.stages)) as server:
        if threading.current_thread() is threading.main_thread():
            # The launcher signals every rank. Rank 0 stops the run in order, and must not lose its workers first.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: signal.setitimer(signal.ITIMER_REAL, _TERM_PATIENCE))
            signal.signal(signal.SIGALRM, lambda *_: sys.exit(0))
        try:
            server.serve(lifeline)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


@atexit.register
def _answer_before_leaving() -> None:
    """The others would wait for good at the roll call for a script that ends before it runs its graph."""
    if RANK is not None and not ranks.called and "mpi4py.MPI" not in sys.modules:
        with suppress(InputError):
            _excuse("its script ended before it ran the graph")
