"""The receiving end of a stream, as a sensor, and a camera on another machine."""

import secrets
from collections import Counter
from typing import Any

import zmq

from liestream.errors import Fault
from liestream.messages import Frame
from liestream.messages.tagged_json import MAX_MESSAGE_BYTES
from liestream.streams.bounded_queue import Keep
from liestream.streams.clock import NS, nanoseconds
from liestream.transport.network.clock_offset import ClockOffset, ClockSync, restamped
from liestream.transport.network.keys import Folder
from liestream.transport.network.publisher import WINDOW
from liestream.transport.network.wire import WireError, decode
from liestream.transport.network.zmq_socket import Link, checked_address, control, diagnose, parse_control

_CAMERA_TIMEOUT = 3.0  # seconds


class Subscriber:
    """A Publisher's messages, stamped on the clock that `read` is given. What is lost is counted in `drops`."""

    period = 0.02

    def __init__(self, address: str, name: str, keep: Keep = "newest", keys: Folder | None = None) -> None:
        self._address, self._keys = checked_address(address, keys), keys
        self._name, self._keep, self._title = name, keep, f"the publisher at {address}"
        self.drops: Counter[str] = Counter()

    def open(self) -> None:
        """Connects, now or whenever the publisher appears."""
        self.link = Link(self._address, self._keys, bind=False, max_bytes=MAX_MESSAGE_BYTES + 1024, queue=4 * WINDOW)
        self._id, self._run = secrets.token_hex(8), ""
        self._sync = ClockSync(self._title)
        self._received = self._last_seen = 0  # the last message's sequence number, and a stamp of the local clock

    @property
    def silence(self) -> float:
        """The seconds since anything last came from the publisher."""
        return (self._sync.local.now() - self._last_seen) / NS

    def await_publisher(self, seconds: float) -> bool:
        """Waits for the publisher's first answer, and returns whether it came."""
        while not self._run and self.silence < seconds:
            self._sync.ping(self.link, self._id)
            if (parts := self.link.receive(0.01)) is not None:
                self._handle(parts)
        return bool(self._run)

    def read(self, now: int) -> Any:
        """The next message, or None after a period. Raises Fault where `keep="all"` would lose one."""
        self._sync.observe(now)
        clock = self._sync.local
        deadline = clock.now() + nanoseconds(self.period)
        while (left := deadline - clock.now()) > 0:
            self._sync.ping(self.link, self._id)
            parts = self.link.receive(left / NS + 0.001)
            if parts is not None and (message := self._handle(parts)) is not None:
                return message
        self.link.poll_events()
        if failed := self.link.refused.pop("keys", 0):
            self.drops[f"{self._name}: keys"] += failed
        if self.link.rejected:
            raise Fault(diagnose(self._title, self.link))
        if self.link.abandoned:
            raise Fault(f"{self._title} sent a part of over {MAX_MESSAGE_BYTES >> 20} MiB, or does not speak ZeroMQ")
        return None

    def close(self) -> None:
        """Tells the publisher to keep nothing more for it."""
        self.link.send([control("leave", self._id)])
        self.link.close()

    def _acknowledge(self, resend: bool = False) -> None:
        self.link.send([control("want", self._id, self._run, self._keep, self._received, resend)])

    def _handle(self, parts: list[zmq.Frame]) -> Any:
        self._last_seen = self._sync.local.now()
        match parse_control(parts[0]):
            case ["data", str(run), int(number), int(oldest)]:
                if run == self._run and number > self._received:
                    return self._data(number, oldest, parts[1:])
            case ["pong", int(sent), int(theirs), str(run), str(keep), int(last)]:
                self._check_publisher(run, keep)
                self._sync.pong(sent, theirs)
                if self._sync.offset.known:  # a connection keeps order, so whatever is still missing was lost
                    self._acknowledge(resend=last > self._received)
            case ["end", str(run)] if run == self._run:
                self.link.send([control("leave", self._id)])
                raise EOFError
            case _:
                self.drops[f"{self._name}: malformed"] += 1
        return None

    def _check_publisher(self, run: str, keep: str) -> None:
        if self._keep == "all" and keep != "all":
            raise Fault(f"{self._title} keeps only its newest message; give it keep='all' too")
        if run != self._run:
            if self._keep == "all" and self._run:
                raise Fault(f"{self._title} was restarted, so messages after its number {self._received} may be lost")
            self._run, self._received, self._sync.offset = run, 0, ClockOffset()

    def _data(self, number: int, oldest: int, parts: list[zmq.Frame]) -> Any:
        if self._keep == "all" and number != (self._received + 1 if self._received else oldest):
            return None  # the next pong triggers a retransmission
        if self._received and number > self._received + 1:
            self.drops[self._name] += number - self._received - 1
        try:
            message = restamped(decode(parts), self._sync.shift)
        except WireError as error:
            message = None
            self.drops[f"{self._name}: malformed"] += 1
            if self._keep == "all":
                raise Fault(f"from {self._title}, {error}") from None
        self._received = number
        self._acknowledge()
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
        if not self._subscriber.await_publisher(_CAMERA_TIMEOUT):
            why = diagnose(self._title, self._subscriber.link)
            self.close()
            raise Fault(why)
        self._first_read: int | None = None

    def read(self, now: int) -> Frame | None:
        """The newest frame not yet returned, stamped on the clock of `now`."""
        self._first_read = now if self._first_read is None else self._first_read
        frame = self._subscriber.read(now)
        if min(self._subscriber.silence, (now - self._first_read) / NS) > _CAMERA_TIMEOUT:
            raise Fault(f"the link to {self._title} is lost")
        if frame is not None and not isinstance(frame, Frame):
            raise Fault(f"{self._title} is no camera: it sends a {type(frame).__name__}")
        return frame

    def close(self) -> None:
        """Disconnects."""
        self._subscriber.close()
