"""The sending end of a stream. Subscribers acknowledge what they receive, so nothing piles up in the network.

Lossless delivery is a sliding window with cumulative acknowledgements and go-back-N retransmission: message n is sent
once n <= acked + WINDOW. Otherwise it is stop-and-wait: each acknowledgement is answered with the newest message.
"""

import secrets
import threading
from dataclasses import dataclass
from typing import Any, Self

import zmq

from liestream.errors import Fault, InputError
from liestream.streams.bounded_queue import BoundedQueue, Keep
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.transport.ipc.channel import Wakeup
from liestream.transport.network.keys import Folder
from liestream.transport.network.wire import Compression, Part, check_compression, encode
from liestream.transport.network.zmq_socket import Link, control, parse_control

_MAX_BYTES = 256 << 20
WINDOW = 64  # lossless messages under way to one subscriber
_MAX_SUBSCRIBERS = 64
_PEER_TIMEOUT, _LINGER = nanoseconds(10), 2.0


@dataclass
class _Entry:
    message: Any
    parts: list[Part]
    compressed: bool = False


@dataclass
class _Peer:
    lossless: bool
    acked: int
    sent: int
    route: bytes = b""
    last_seen: int = 0
    end_sent: bool = False


class Publisher:
    """Binds `address`, and sends messages to every `ls.sources.subscribe` that connects. It needs no graph.

    With `keep="all"` messages are kept until they are acknowledged, up to 10,000 or 256 MiB; beyond that `send` raises
    Fault. `compression` is "png" or "jpeg", for Frames. `keys` is a server's folder of `liestream keygen`.
    `address` is where it is bound, and `refused` counts bad input by its reason.
    """

    _has_own_clock = True

    def __init__(
        self, address: str, *, keep: Keep = "newest", compression: Compression = None, keys: Folder | None = None
    ) -> None:
        self._kept: BoundedQueue[_Entry] = BoundedQueue(keep, max_bytes=_MAX_BYTES, why_full=self._why_full)
        check_compression(compression)
        self._link = Link(address, keys, bind=True, max_bytes=1 << 20, queue=4 * WINDOW)
        self.address = self._link.address
        self.refused = self._link.refused
        self._keep, self._compression, self._run = keep, compression, secrets.token_hex(8)
        self._uptime = LiveClock()
        self._clock = self._uptime if self._has_own_clock else None
        self._newest = 0  # the sequence number of the last in `_kept`; `_lock` keeps the two in step
        self._peers: dict[str, _Peer] = {}
        self._lock, self._delivered = threading.Lock(), threading.Event()
        self._ending = self._closed = False
        self._failure: str | None = None
        self._wakeup = Wakeup()
        self._thread = threading.Thread(target=self._serve, name="liestream publisher", daemon=True)
        self._thread.start()

    def now(self) -> int:
        """The present stamp, in nanoseconds. Subscribers convert stamps from this clock to their own."""
        assert self._clock is not None
        return self._clock.now()

    def send(self, message: Any) -> None:
        """Queues a message without blocking. Large arrays are not copied, so leave them unchanged."""
        if self._failure or self._ending:
            raise Fault(self._failure or f"the publisher at {self.address} is closed")
        if not self._thread.is_alive():
            raise Fault(self._failure or "a publisher does not survive a fork; make it in the process that sends")
        if message is None:
            raise InputError("None cannot be published; filter it out, or put it in a tuple")
        parts = encode(message)
        try:
            with self._lock:
                self._kept.put(_Entry(message, parts), sum(map(len, parts)))
                self._newest += 1
        except Fault as fault:
            self._failure = str(fault)
            raise
        self._wakeup.set()

    def close(self) -> None:
        """With `keep="all"`, waits 2 s for delivery, completes the subscribers' streams, and raises Fault on loss."""
        if self._ending:
            return
        self._ending = True
        self._wakeup.set()
        self._delivered.wait(0 if self._failure else _LINGER if self._keep == "all" else 0.1)
        self._closed = True
        self._wakeup.set()
        self._thread.join()
        self._link.close()
        self._wakeup.close()
        if self._keep == "all" and self._kept and not self._failure:
            raise Fault(f"{len(self._kept)} messages at {self.address} were not acknowledged by every subscriber")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _why_full(self) -> str:
        return (
            f"{len(self._kept)} messages ({self._kept.nbytes >> 20} MiB) wait at {self.address} for a subscriber "
            "that is absent or too slow; mend that, or use keep='newest'"
        )

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._link.socket, zmq.POLLIN)
        poller.register(self._wakeup.fileno(), zmq.POLLIN)
        try:
            while not self._closed:
                if self._wakeup.fileno() in dict(poller.poll(100)):
                    self._wakeup.clear()
                self._link.poll_events()
                for _ in range(WINDOW):
                    if (parts := self._link.receive()) is None:
                        break
                    self._handle(parts[0].bytes, parse_control(parts[1]) if len(parts) == 2 else [])
                self._deliver()
        except Exception as error:
            self._failure = f"publishing at {self.address} failed: {error}"

    def _handle(self, route: bytes, fields: list[Any]) -> None:
        match fields:
            case ["ping", int(sent), str(name)]:
                if self._clock is not None:
                    last = self._peers[name].sent if name in self._peers else 0
                    self._link.send([route, control("pong", sent, self.now(), self._run, self._keep, last)])
            case ["want", str(name), str(run), "newest" | "all" as keep, int(acked), bool(resend)]:
                if run == self._run and 0 <= acked <= self._newest:
                    self._want(route, name, keep == "all" == self._keep, acked, resend)
            case ["leave", str(name)]:
                self._forget_acknowledged()  # its last acknowledgement may have come in the same batch
                self._peers.pop(name, None)
                self._link.leave(route)
            case _:
                self.refused["malformed"] += 1

    def _want(self, route: bytes, name: str, lossless: bool, acked: int, resend: bool) -> None:
        if name not in self._peers:
            if len(self._peers) >= _MAX_SUBSCRIBERS:
                self.refused["too many subscribers"] += 1
                return
            self._peers[name] = _Peer(lossless, acked, acked)
        peer = self._peers[name]
        peer.route, peer.last_seen, peer.acked = route, self._uptime.now(), max(acked, peer.acked)
        peer.end_sent = False  # it still asks, so a broken connection may have lost the "end"
        peer.sent = peer.acked if resend else max(peer.sent, peer.acked)

    def _deliver(self) -> None:
        ending, now = self._ending, self._uptime.now()
        self._peers = {name: p for name, p in self._peers.items() if p.lossless or now - p.last_seen < _PEER_TIMEOUT}
        for peer in self._peers.values():
            while (due := self._next_for(peer)) is not None:
                peer.sent, oldest, entry = due
                if self._compression and not entry.compressed:
                    entry.parts, entry.compressed = encode(entry.message, compression=self._compression), True
                self._link.send([peer.route, control("data", self._run, peer.sent, oldest), *entry.parts])
            if ending and peer.lossless and peer.acked == self._newest and not (peer.end_sent or self._failure):
                self._link.send([peer.route, control("end", self._run)])
                peer.end_sent = True
        self._forget_acknowledged()
        waiting = self._kept if self._keep == "all" else any(p.sent < self._newest for p in self._peers.values())
        # A lossless subscriber leaves once it has received the "end", which closing any sooner could lose.
        if ending and not waiting and not any(peer.lossless for peer in self._peers.values()):
            self._delivered.set()

    def _next_for(self, peer: _Peer) -> tuple[int, int, _Entry] | None:
        """The number of the message that a peer may be sent now, that of the oldest kept, and the message."""
        with self._lock:
            oldest = self._newest - len(self._kept) + 1
            if peer.lossless:
                number = max(peer.sent + 1, oldest)
                allowed = number <= min(max(peer.acked, oldest - 1) + WINDOW, self._newest)
            else:
                number, allowed = self._newest, peer.acked == peer.sent < self._newest
            return (number, oldest, self._kept[number - oldest]) if allowed and self._kept else None

    def _forget_acknowledged(self) -> None:
        if self._keep == "all" and self._peers:
            acks = [p.acked for p in self._peers.values() if p.lossless] or [p.acked for p in self._peers.values()]
            with self._lock:
                for _ in range(len(self._kept) - (self._newest - min(acks))):
                    self._kept.get()


class GraphPublisher(Publisher):
    """A Publisher on a graph's clock. It answers no subscriber until `set_time` has been called."""

    _has_own_clock = False

    def set_time(self, now: int) -> None:
        """Takes the graph's present stamp. Raises Fault if publishing has failed."""
        if self._failure:
            raise Fault(self._failure)
        origin = LiveClock(0).now() - now
        if self._clock is None or origin < self._clock.origin:  # `now` is always a little old
            self._clock = LiveClock(origin)
