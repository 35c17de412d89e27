"""The sending end of a stream. Subscribers acknowledge what they have, so nothing piles up in the network."""

from __future__ import annotations

import secrets
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import zmq

from liestream.errors import Fault, InputError
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.inlet import Keep, check_keep
from liestream.transport.network.keys import Folder
from liestream.transport.network.wire import Compression, Part, check_compression, encode
from liestream.transport.network.zmq_socket import Link, control, words_of

MOST_KEPT, MOST_KEPT_BYTES = 10_000, 256 << 20
WINDOW = 64  # lossless messages under way to one subscriber
_MOST_SUBSCRIBERS = 64
_FORGET, _FAREWELL = nanoseconds(10), 2.0


@dataclass
class _Entry:
    message: Any
    parts: list[Part]
    size: int
    compressed: bool = False


@dataclass
class _Peer:
    lossless: bool
    have: int
    sent: int
    route: bytes = b""
    heard: int = 0
    told_end: bool = False


class Publisher:
    """Binds `address`, and sends messages to every `ls.sources.subscribe` that connects. It needs no graph.

    With `keep="all"` messages are kept until they are acknowledged, up to 10,000 or 256 MiB; beyond that `send` raises
    Fault. `compression` is "png" or "jpeg", for Frames. `keys` is a server's folder of `liestream keygen`.
    `address` is where it is bound, and `refused` counts bad input by its reason.
    """

    def __init__(
        self, address: str, *, keep: Keep = "newest", compression: Compression = None, keys: Folder | None = None
    ) -> None:
        check_keep(keep)
        check_compression(compression)
        self._link = Link(address, keys, bind=True, largest=1 << 20, queue=4 * WINDOW)
        self.address = self._link.address
        self.refused = self._link.refused
        self._keep, self._compression, self._run = keep, compression, secrets.token_hex(8)
        self._clock: LiveClock | None = self._first_clock()
        self._age = LiveClock()
        self._kept: dict[int, _Entry] = {}
        self._oldest, self._newest, self._bytes = 1, 0, 0
        self._peers: dict[str, _Peer] = {}
        self._lock, self._delivered = threading.Lock(), threading.Event()
        self._ending = self._closed = False
        self._failure: str | None = None
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)
        self._thread = threading.Thread(target=self._serve, name="liestream publisher", daemon=True)
        self._thread.start()

    def now(self) -> int:
        """The present stamp, in nanoseconds. Subscribers convert stamps from this clock to their own."""
        assert self._clock is not None
        return self._clock.now()

    def send(self, message: Any) -> None:
        """Never waits. Large arrays are not copied, so leave them unchanged."""
        if self._failure or self._ending:
            raise Fault(self._failure or f"the publisher at {self.address} is closed")
        if not self._thread.is_alive():
            raise Fault(self._failure or "a publisher does not survive a fork; make it in the process that sends")
        if message is None:
            raise InputError("None cannot be published; filter it out, or put it in a tuple")
        parts = encode(message)
        entry = _Entry(message, parts, sum(map(len, parts)))
        with self._lock:
            if self._keep == "newest":
                self._forget(self._newest)
            elif len(self._kept) >= MOST_KEPT or self._bytes + entry.size > MOST_KEPT_BYTES:
                self._failure = (
                    f"{len(self._kept)} messages ({self._bytes >> 20} MiB) wait at {self.address} for a subscriber "
                    "that is absent or too slow; mend that, or use keep='newest'"
                )
                raise Fault(self._failure)
            self._kept[self._newest + 1] = entry
            self._newest, self._bytes = self._newest + 1, self._bytes + entry.size
        self._wake()

    def close(self) -> None:
        """With `keep="all"`, waits 2 s for delivery, ends the subscribers' streams, and raises Fault if any is left."""
        if self._ending:
            return
        self._ending = True
        self._wake()
        self._delivered.wait(0 if self._failure else _FAREWELL if self._keep == "all" else 0.1)
        self._closed = True
        self._wake()
        self._thread.join()
        for each in (self._link, self._bell, self._button):
            each.close()
        if self._keep == "all" and self._kept and not self._failure:
            raise Fault(f"{len(self._kept)} messages at {self.address} were not acknowledged by every subscriber")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _first_clock(self) -> LiveClock | None:
        return LiveClock()

    def _wake(self) -> None:
        with suppress(BlockingIOError):  # it is ringing already
            self._button.send(b"!")

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._link.socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        try:
            while not self._closed:
                if self._bell.fileno() in dict(poller.poll(100)):
                    self._bell.recv(4096)
                self._link.watch()
                for _ in range(WINDOW):
                    if (parts := self._link.receive()) is None:
                        break
                    self._hear(parts[0].bytes, words_of(parts[1]) if len(parts) == 2 else [])
                self._deliver()
        except Exception as error:
            self._failure = f"publishing at {self.address} failed: {error}"

    def _hear(self, route: bytes, words: list[Any]) -> None:
        match words:
            case ["ping", int(sent), str(name)]:
                if self._clock is not None:
                    last = self._peers[name].sent if name in self._peers else 0
                    self._link.send([route, control("pong", sent, self.now(), self._run, self._keep, last)])
            case ["want", str(name), str(run), "newest" | "all" as keep, int(have), bool(again)]:
                if run == self._run and 0 <= have <= self._newest:
                    self._want(route, name, keep == "all" == self._keep, have, again)
            case ["leave", str(name)]:
                self._forget_acknowledged()  # its last word may have come in the same breath
                self._peers.pop(name, None)
                self._link.leave(route)
            case _:
                self.refused["malformed"] += 1

    def _want(self, route: bytes, name: str, lossless: bool, have: int, again: bool) -> None:
        if name not in self._peers:
            if len(self._peers) >= _MOST_SUBSCRIBERS:
                self.refused["too many subscribers"] += 1
                return
            self._peers[name] = _Peer(lossless, have, have)
        peer = self._peers[name]
        peer.route, peer.heard, peer.have = route, self._age.now(), max(have, peer.have)
        peer.told_end = False  # it still asks, so a break may have lost that word
        peer.sent = peer.have if again else max(peer.sent, peer.have)

    def _deliver(self) -> None:
        ending, now = self._ending, self._age.now()
        self._peers = {name: p for name, p in self._peers.items() if p.lossless or now - p.heard < _FORGET}
        for peer in self._peers.values():
            while (due := self._next_for(peer)) is not None:
                peer.sent, entry = due
                if self._compression and not entry.compressed:
                    entry.parts, entry.compressed = encode(entry.message, compression=self._compression), True
                self._link.send([peer.route, control("data", self._run, peer.sent, self._oldest), *entry.parts])
            if ending and peer.lossless and peer.have == self._newest and not (peer.told_end or self._failure):
                self._link.send([peer.route, control("end", self._run)])
                peer.told_end = True
        self._forget_acknowledged()
        waiting = self._kept if self._keep == "all" else any(p.sent < self._newest for p in self._peers.values())
        # A lossless subscriber leaves once it has heard of the end, which closing any sooner could lose.
        if ending and not waiting and not any(peer.lossless for peer in self._peers.values()):
            self._delivered.set()

    def _next_for(self, peer: _Peer) -> tuple[int, _Entry] | None:
        with self._lock:
            if peer.lossless:
                number = max(peer.sent + 1, self._oldest)
                allowed = number <= max(peer.have, self._oldest - 1) + WINDOW
            else:
                number, allowed = self._newest, peer.have == peer.sent < self._newest
            return (number, self._kept[number]) if allowed and number in self._kept else None

    def _forget_acknowledged(self) -> None:
        if self._keep == "all" and self._peers:
            haves = [p.have for p in self._peers.values() if p.lossless] or [p.have for p in self._peers.values()]
            with self._lock:
                self._forget(min(haves))

    def _forget(self, last: int) -> None:
        while self._oldest <= last:
            self._bytes -= self._kept.pop(self._oldest).size
            self._oldest += 1


class GraphPublisher(Publisher):
    """A Publisher on a graph's clock, which answers nobody until it has been told the time."""

    def tell_time(self, now: int) -> None:
        """Takes the graph's present stamp. Raises Fault if publishing has failed."""
        if self._failure:
            raise Fault(self._failure)
        origin = LiveClock(0).now() - now
        if self._clock is None or origin < self._clock.origin:  # `now` is always a little old
            self._clock = LiveClock(origin)

    def _first_clock(self) -> None:
        return None
