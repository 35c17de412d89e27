"""Messages between a process and its own child, over a socket pair that nobody else can reach."""

from __future__ import annotations

import pickle
import select
import socket
import struct
from collections.abc import Sequence
from typing import Any

_LENGTH = struct.Struct("<Q")
_SELECTABLE = 1024


def ready(descriptors: Sequence[int], seconds: float | None, *, to_write: bool = False) -> list[int]:
    """Those that can be read, or written, within `seconds`."""
    if max(descriptors) < _SELECTABLE:  # `select` takes no others, but `poll` waits in whole milliseconds
        if to_write:
            return select.select([], descriptors, [], seconds)[1]
        return select.select(descriptors, [], [], seconds)[0]
    poll = select.poll()
    for descriptor in descriptors:
        poll.register(descriptor, select.POLLOUT if to_write else select.POLLIN)
    return [descriptor for descriptor, _ in poll.poll(None if seconds is None else seconds * 1000)]


class Channel:
    """One end. Nothing blocks unless it says so: what the other end does not take yet waits in `backlog` bytes."""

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
        """The bytes not yet taken."""
        return len(self._outgoing)

    def send(self, message: object) -> None:
        """Sends what can be sent now, and keeps the rest for `flush`."""
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._outgoing += _LENGTH.pack(len(body))
        self._outgoing += body
        self.flush()

    def flush(self, patience: float = 0.0) -> None:
        """Sends the backlog, for as long as the other end takes some within `patience` seconds."""
        while self._outgoing:
            try:
                del self._outgoing[: self._socket.send(self._outgoing)]
            except BlockingIOError:
                if not patience or not ready([self.fileno()], patience, to_write=True):
                    return
            except OSError:
                self._outgoing.clear()

    def receive(self) -> list[Any]:
        """The messages that have come. `closed` turns true once the other end has gone."""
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
        """Like `receive`, but blocks until a message comes, the other end goes, or nothing has come for `seconds`."""
        while not (messages := self.receive()) and not self.closed:
            if not ready([self.fileno()], seconds):
                break
        return messages

    def close(self) -> None:
        """The other end sees `closed`."""
        self._socket.close()
