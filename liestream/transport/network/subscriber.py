"""The receiving end of a stream, as a sensor, and a camera on another machine."""

from __future__ import annotations

import secrets
from collections import Counter
from typing import Any

import zmq

from liestream.errors import Fault
from liestream.messages import Frame
from liestream.messages.tagged_json import MAX_MESSAGE_BYTES
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.inlet import Keep
from liestream.transport.network.clock_offset import Anchor, Offset, restamped
from liestream.transport.network.keys import Folder
from liestream.transport.network.publisher import WINDOW
from liestream.transport.network.wire import WireError, decode
from liestream.transport.network.zmq_socket import Link, checked_address, control, unanswered, words_of

_PING = nanoseconds(0.05)
_CAMERA_PATIENCE = 3.0  # seconds


class Subscriber:
    """A Publisher's messages, stamped on the clock that `read` is given. What is lost is counted in `drops`."""

    period = 0.02

    def __init__(self, address: str, name: str, keep: Keep = "newest", keys: Folder | None = None) -> None:
        self._address, self._keys = checked_address(address, keys), keys
        self._name, self._keep, self._title = name, keep, f"the publisher at {address}"
        self.drops: Counter[str] = Counter()

    def open(self) -> None:
        """Connects, now or whenever the publisher appears."""
        self.link = Link(self._address, self._keys, bind=False, largest=MAX_MESSAGE_BYTES + 1024, queue=4 * WINDOW)
        self._id, self._run = secrets.token_hex(8), ""
        self._anchor, self._offset = Anchor(self._title), Offset()
        self._have = self._ping_due = self._heard = 0

    @property
    def silence(self) -> float:
        """The seconds since the publisher last spoke."""
        return (self._anchor.clock.now() - self._heard) / NS

    def greet(self, seconds: float) -> bool:
        """Waits for the publisher's first answer, and tells whether it came."""
        while not self._run and self.silence < seconds:
            self._ping()
            if (parts := self.link.receive(0.01)) is not None:
                self._take(parts)
        return bool(self._run)

    def read(self, now: int) -> Any:
        """The next message, or None after a period. Raises Fault where `keep="all"` would lose one."""
        self._anchor.observe(now)
        clock = self._anchor.clock
        deadline = clock.now() + nanoseconds(self.period)
        while (left := deadline - clock.now()) > 0:
            self._ping()
            parts = self.link.receive(left / NS + 0.001)
            if parts is not None and (message := self._take(parts)) is not None:
                return message
        self.link.watch()
        if failed := self.link.refused.pop("keys", 0):
            self.drops[f"{self._name}: keys"] += failed
        if self.link.turned_away:
            raise Fault(unanswered(self._title, self.link))
        if self.link.abandoned:
            raise Fault(f"{self._title} sent a part of over {MAX_MESSAGE_BYTES >> 20} MiB, or does not speak ZeroMQ")
        return None

    def close(self) -> None:
        """Tells the publisher to keep nothing more for it."""
        self.link.send([control("leave", self._id)])
        self.link.close()

    def _ping(self) -> None:
        if (now := self._anchor.clock.now()) >= self._ping_due:
            self._ping_due = now + _PING
            self.link.send([control("ping", now, self._id)])

    def _want(self, again: bool = False) -> None:
        self.link.send([control("want", self._id, self._run, self._keep, self._have, again)])

    def _take(self, parts: list[zmq.Frame]) -> Any:
        self._heard = self._anchor.clock.now()
        match words_of(parts[0]):
            case ["data", str(run), int(number), int(oldest)]:
                if run == self._run and number > self._have:
                    return self._data(number, oldest, parts[1:])
            case ["pong", int(sent), int(theirs), str(run), str(keep), int(last)]:
                self._meet(run, keep)
                self._offset.add(sent, theirs, self._heard)
                if self._offset.known:  # a connection keeps order, so what was sent before this and is not here is lost
                    self._want(again=last > self._have)
                else:
                    self._ping_due = 0
            case ["end", str(run)] if run == self._run:
                self.link.send([control("leave", self._id)])
                raise EOFError
            case _:
                self.drops[f"{self._name}: malformed"] += 1
        return None

    def _meet(self, run: str, keep: str) -> None:
        if self._keep == "all" and keep != "all":
            raise Fault(f"{self._title} keeps only its newest message; give it keep='all' too")
        if run != self._run:
            if self._keep == "all" and self._run:
                raise Fault(f"{self._title} was restarted, so messages after its number {self._have} may be lost")
            self._run, self._have, self._offset = run, 0, Offset()

    def _data(self, number: int, oldest: int, parts: list[zmq.Frame]) -> Any:
        if self._keep == "all" and number != (self._have + 1 if self._have else oldest):
            return None  # the next pong has the gap sent again
        if self._have and number > self._have + 1:
            self.drops[self._name] += number - self._have - 1
        try:
            message = restamped(decode(parts), self._anchor.shift - self._offset.value)
        except WireError as error:
            message = None
            self.drops[f"{self._name}: malformed"] += 1
            if self._keep == "all":
                raise Fault(f"from {self._title}, {error}") from None
        self._have = number
        self._want()
        return message


class RemoteCamera:
    """The camera of `liestream serve --camera` at `address`, for the live clock.

    `keys` is a client's folder of `liestream keygen`, and `period` the usual seconds between frames. It reconnects by
    itself, and fails once the link has been lost for 3 s.
    """

    def __init__(self, address: str, *, keys: Folder | None = None, period: float = 1 / 30) -> None:
        self.period, self._title = period, f"the camera at {address}"
        self._subscriber = Subscriber(address, "camera", keys=keys)

    def open(self) -> None:
        """Waits up to 3 s for the server."""
        self._subscriber.open()
        if not self._subscriber.greet(_CAMERA_PATIENCE):
            why = unanswered(self._title, self._subscriber.link)
            self.close()
            raise Fault(why)
        self._asked: int | None = None

    def read(self, now: int) -> Frame | None:
        """The newest frame not yet returned, stamped on the clock of `now`."""
        self._asked = now if self._asked is None else self._asked
        frame = self._subscriber.read(now)
        if min(self._subscriber.silence, (now - self._asked) / NS) > _CAMERA_PATIENCE:
            raise Fault(f"the link to {self._title} is lost")
        if frame is not None and not isinstance(frame, Frame):
            raise Fault(f"{self._title} is no camera: it sends a {type(frame).__name__}")
        return frame

    def close(self) -> None:
        """Disconnects."""
        self._subscriber.close()
