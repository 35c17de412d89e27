"""The ZeroMQ sockets between ranks. Each rank listens on one ROUTER, and a broken connection is never reopened."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import zmq

from liestream.messages.tagged_json import MAX_MESSAGE_BYTES
from liestream.transport.network.keys import KeyPair, new_pair, secure_client, secure_server

START, WORK, RESULT, DIED = b"start", b"work", b"result", b"died"  # the first part; the rest is in the wire format

_HEARTBEAT_MS, _TIMEOUT_MS = 250, 5000  # ZeroMQ's own thread answers, however busy Python is
_numbers = count()


class Peer(NamedTuple):
    """Where a rank listens. `key` is its public key, or None on loopback."""

    host: str
    address: str
    key: str | None


class Connection:
    """A connection to a rank. `broken` turns readable once that rank has gone, or has been silent for 5 s."""

    def __init__(self, context: zmq.Context[Any], own: KeyPair, peer: Peer) -> None:
        self.socket = context.socket(zmq.DEALER)
        self.socket.heartbeat_ivl = _HEARTBEAT_MS
        self.socket.heartbeat_timeout = self.socket.connect_timeout = self.socket.handshake_ivl = _TIMEOUT_MS
        if peer.key is not None:
            secure_client(self.socket, own, peer.key.encode())
        self.broken = self.socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED, f"inproc://monitor-{next(_numbers)}"
        )
        self.socket.connect(peer.address)

    def send(self, parts: Sequence[Any]) -> None:
        """Never blocks. What a broken connection does not accept is lost."""
        with suppress(zmq.Again):
            self.socket.send_multipart(parts, zmq.NOBLOCK)

    def close(self) -> None:
        """Drops what has not been sent."""
        with suppress(zmq.ContextTerminated):
            self.socket.disable_monitor()
        self.broken.close()
        self.socket.close()


class RankSockets:
    """One rank's sockets and its keys, which last for one run. `peers` is by rank, and `lost` has those that died."""

    def __init__(self) -> None:
        self._context: zmq.Context[Any] = zmq.Context()
        self._context.linger, self._context.maxmsgsize = 0, 2 * MAX_MESSAGE_BYTES
        self._own = new_pair()
        self.public_key = self._own.public.decode()
        self.router = self._context.socket(zmq.ROUTER)
        self.peers: list[Peer] = []
        self.lost: set[int] = set()

    def listen(self, interface: str, admitted: Sequence[str] | None) -> int:
        """Binds to a free port, and returns it. With `admitted` public keys, only their owners may connect."""
        assert admitted is not None or interface == "127.0.0.1", "anything but loopback takes keys"
        if admitted is not None:
            secure_server(self.router, self._own, [key.encode() for key in admitted])
        return int(self.router.bind_to_random_port(f"tcp://{interface}"))

    def connect(self, rank: int) -> Connection:
        """Connects to a rank without waiting. The connection belongs to the calling thread."""
        return Connection(self._context, self._own, self.peers[rank])

    def close(self) -> None:
        """Breaks the other ranks' connections to this one."""
        self.router.close()
        self._context.term()
