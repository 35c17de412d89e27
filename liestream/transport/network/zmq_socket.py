"""One ZeroMQ socket, bound or connected under the rule that anything beyond this machine needs keys."""

import errno
import ipaddress
import json
import re
import socket as sockets
import stat
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from liestream.errors import InputError
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.transport.network.keys import Folder, client_keys, secure_client, secure_server, server_keys
from liestream.transport.network.wire import MAGIC, Part

MAX_CONTROL_BYTES = 8192

_TCP = re.compile(r"tcp://(\*|[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5}|\*)", re.ASCII)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_FAILURES = _REFUSALS | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_CHANGES = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_RETRY_TIMEOUT = nanoseconds(1)


def checked_address(address: str, keys: Folder | None) -> str:
    """The address as ZeroMQ takes it. Nothing is looked up or opened."""
    if isinstance(address, str) and address.startswith("ipc://") and address != "ipc://":
        return address
    found = _TCP.fullmatch(address) if isinstance(address, str) else None
    if found is None or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f"an address is tcp://HOST:PORT or ipc://PATH, such as tcp://127.0.0.1:5600, not {address!r}")
    host, local = "127.0.0.1" if found[1] == "localhost" else found[1], False
    with suppress(ValueError):
        local = ipaddress.ip_address(host.strip("[]")).is_loopback
    if keys is None and not local:
        raise InputError(
            f"{address} is not loopback, so it needs keys; make them with `liestream keygen FOLDER`, "
            "and give each side its own folder as --keys or keys="
        )
    return f"tcp://{host}:{found[2]}"


def control(*fields: Any) -> bytes:
    """A control message: a list of plain JSON values, in one part."""
    return MAGIC + json.dumps(fields, separators=(",", ":")).encode()


def parse_control(part: zmq.Frame) -> list[Any]:
    """The fields of a control message, or an empty list for anything else."""
    if len(part) <= MAX_CONTROL_BYTES and part.bytes.startswith(MAGIC):
        with suppress(ValueError, RecursionError):
            fields = json.loads(part.bytes[len(MAGIC) :], parse_int=_bounded_int)
            return fields if isinstance(fields, list) else []
    return []


def are_numbers(values: list[Any], count: int) -> bool:
    """Whether a list in a control message is `count` numbers."""
    return len(values) == count and all(type(value) in (int, float) for value in values)


def _bounded_int(digits: str) -> int:
    if abs(number := int(digits)) >= 1 << 62:
        raise ValueError(digits)
    return number


class Link:
    """A ROUTER that binds, or a DEALER that connects and reconnects. One thread at a time may use it.

    A peer that sends a part of more than `max_bytes` bytes is disconnected, and `queue` messages wait each way. ZeroMQ
    does not say why a connection ended, so `refused` counts as "cut" each one whose client did not first `leave`.
    """

    def __init__(self, address: str, keys: Folder | None, *, bind: bool, max_bytes: int, queue: int) -> None:
        address = checked_address(address, keys)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        socket = self.socket = self._context.socket(zmq.ROUTER if bind else zmq.DEALER)
        socket.maxmsgsize, socket.hwm, socket.ipv6 = max_bytes, queue, "[" in address
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 10_000  # ms; a dead connection gives way to a new one
        self._events = socket.get_monitor_socket(events=_FAILURES | _CHANGES)
        self.refused: Counter[str] = Counter()
        self.rejected = False
        self._left: deque[bytes] = deque(maxlen=256)
        self._unexplained = 0  # connections that ended after their handshake, less those that left or were counted
        self._bound, self._clock = bind, LiveClock()
        self._dropped_at: int | None = None
        try:
            self._bind(address, keys) if bind else self._connect(address, keys)
        except (zmq.ZMQError, InputError) as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{address}: {zmq.strerror(error.errno or 0)}; choose another address") from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT) if bind else address

    def send(self, parts: Sequence[Part]) -> None:
        """Never waits: what cannot be queued is lost, as on a broken connection."""
        with suppress(zmq.Again):
            self.socket.send_multipart(parts, zmq.NOBLOCK, copy=False)

    def receive(self, seconds: float = 0.0) -> list[zmq.Frame] | None:
        """The parts of the next message, if one comes in time."""
        if not self.socket.poll(max(round(seconds * 1000), 0)):
            if self._unexplained > 0:  # only now is it certain that their last messages have been read
                self.refused["cut"] += self._unexplained
                self._unexplained = 0
            return None
        return self.socket.recv_multipart(copy=False)

    def poll_events(self) -> None:
        """Reads the socket's monitor. Call it often: ZeroMQ stalls once 2,000 of its events are unread."""
        for _ in range(100):
            if not self._events.poll(0):
                break
            event = recv_monitor_message(self._events)["event"]
            if event & _FAILURES:
                self.refused["keys"] += 1
                self.rejected |= bool(event & _REFUSALS)
            elif self._bound:
                self._unexplained += -1 if event == zmq.EVENT_ACCEPTED else 1
            else:
                self._dropped_at = self._clock.now() if event == zmq.EVENT_DISCONNECTED else None

    def leave(self, route: bytes) -> None:
        """Notes that this client has announced its disconnection."""
        if route not in self._left:
            self._left.append(route)
            self._unexplained -= 1

    @property
    def abandoned(self) -> bool:
        """Whether ZeroMQ has stopped reconnecting, as it does after an oversized part or a broken protocol."""
        return self._dropped_at is not None and self._clock.now() - self._dropped_at > _RETRY_TIMEOUT

    def close(self) -> None:
        """Closes the socket, after up to 0.1 s for what is still queued."""
        if not self.socket.closed:
            self.poll_events()  # ZeroMQ's thread may be waiting to add an event, and holds the monitor's lock meanwhile
            self.socket.disable_monitor()
            self._events.close(0)
            self.socket.close(100)
            self._context.term()

    def _bind(self, address: str, keys: Folder | None) -> None:
        if address.startswith("ipc://"):
            _check_vacant(Path(address.removeprefix("ipc://")))
        if keys is not None:
            secure_server(self.socket, *server_keys(keys))
        self.socket.bind(address)

    def _connect(self, address: str, keys: Folder | None) -> None:
        if keys is not None:
            secure_client(self.socket, *client_keys(keys))
        self.socket.immediate = 1  # nothing is queued while there is no connection
        self.socket.connect(address)


def _check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever is at the path, even the socket of a running server."""
    try:
        mode = path.stat().st_mode
    except OSError:  # nothing is there, or binding will say what is wrong
        return
    if not stat.S_ISSOCK(mode):
        raise InputError(f"{path} exists and is no socket; choose another address")
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) in (0, errno.EAGAIN):
            raise InputError(f"ipc://{path} is in use; choose another address")


def diagnose(title: str, link: Link) -> str:
    """The likely reason why a server has not answered, with its remedy."""
    link.poll_events()
    if link.refused["keys"] or link.rejected:
        return f"{title} refused the connection; give keys= a client's folder from the `liestream keygen` of its keys"
    return f"{title} does not answer; start `liestream serve` there, and check the address and the keys"
