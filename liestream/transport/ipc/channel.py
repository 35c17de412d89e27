"""Pickled messages between a process and its own child over a private socket pair, and waiting on such sockets."""

import pickle
import select
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_LENGTH = struct.Struct("<Q")
_FD_SETSIZE = 1024


def ready(descriptors: Sequence[int], seconds: float | None, *, to_write: bool = False) -> list[int]:
    """The file descriptors that become readable, or writable, within `seconds`."""
    if max(descriptors) < _FD_SETSIZE:  # `select` takes no others, but `poll` waits in whole milliseconds
        if to_write:
            return select.select([], descriptors, [], seconds)[1]
        return select.select(descriptors, [], [], seconds)[0]
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLOUT if to_write else select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(None if seconds is None else seconds * 1000)]


class Wakeup:
    """The self-pipe trick, to wake a thread that waits in `ready`: `fileno()` is readable from `set` until `clear`."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        self.fileno = self._reader.fileno

    def set(self) -> None:
        """Any thread or signal handler may call it."""
        with suppress(OSError):  # it is set already, or closed
            self._writer.send(b"!")

    def clear(self) -> None:
        """Call it only while it is set, or it blocks."""
        self._reader.recv(4096)

    def close(self) -> None:
        """After this, `set` does nothing."""
        self._reader.close()
        self._writer.close()


class Channel:
    """One end, non-blocking by default. What the other end has not yet accepted waits in a send buffer."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._socket = end
        self._outgoing, self._incoming = bytearray(), bytearray()
        self.closed = False

    def fileno(self) -> int:
        """For `ready`."""
        return self._socket.fileno()

    @property
    def backlog(self) -> int:
        """The bytes in the send buffer."""
        return len(self._outgoing)

    def send(self, message: object, timeout: float = 0.0) -> None:
        """Adds a message to the send buffer, and flushes that."""
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._outgoing += _LENGTH.pack(len(body))
        self._outgoing += body
        self.flush(timeout)

    def flush(self, timeout: float = 0.0) -> None:
        """Sends the buffer, for as long as the other end accepts some of it within `timeout` seconds."""
        while self._outgoing:
            try:
                del self._outgoing[: self._socket.send(self._outgoing)]
            except BlockingIOError:
                if not timeout or not ready([self.fileno()], timeout, to_write=True):
                    return
            except OSError:
                self._outgoing.clear()

    def receive(self) -> list[Any]:
        """The messages that have arrived. `closed` turns true once the other end has closed."""
        incoming = self._incoming
        while not self.closed:
            try:
                data = self._socket.recv(65536)
            except BlockingIOError:
                break
            except OSError:
                data = b""
            incoming += data
            self.closed = not data
            if len(data) < 65536:
                break
        messages, start = [], 0
        while len(incoming) - start >= _LENGTH.size:
            end = start + _LENGTH.size + _LENGTH.unpack_from(incoming, start)[0]
            if end > len(incoming):
                break
            messages.append(pickle.loads(incoming[start + _LENGTH.size : end]))
            start = end
        del incoming[:start]
        return messages

    def wait(self, seconds: float | None) -> list[Any]:
        """Like `receive`, but blocks until a message arrives, the other end closes, or `seconds` pass without data."""
        while not (messages := self.receive()) and not self.closed:
            if not ready([self.fileno()], seconds):
                break
        return messages

    def close(self) -> None:
        """Closes this end, which sets `closed` at the other."""
        self._socket.close()
