"""Drains a live camera in a thread, keeps its newest frame, and connects again when it is lost."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator
from dataclasses import replace
from numbers import Integral, Real

from liestream.errors import Fault, InputError
from liestream.messages import Frame
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import log

HOST = LiveClock(origin=0)  # the machine's monotonic clock, which Video4Linux also stamps with

# Connects, and yields frames stamped on HOST, or None while it waits. It ends when the camera is lost.
Connection = Generator[Frame | None, None, None]

_RETRY, _OPENING_PATIENCE, _CLOSING_PATIENCE = 0.25, 40.0, 2.0  # seconds
_LONGEST_HOLD_UP = nanoseconds(0.05)
_MOST_PIXELS, _MOST_FPS = 16384, 1000


def check_mode(width: int | None, height: int | None, fps: float | None) -> None:
    """Refuses a size or a rate that no camera has."""
    for name, size in (("width", width), ("height", height)):
        if size is not None and not (isinstance(size, Integral) and 0 < size <= _MOST_PIXELS):
            raise InputError(f"{name} is a whole number of pixels from 1 to {_MOST_PIXELS}, not {size!r}")
    if fps is not None and not (isinstance(fps, Real) and 1 <= fps <= _MOST_FPS):
        raise InputError(f"fps is a number of frames a second from 1 to {_MOST_FPS}, not {fps!r}")


class Feed:
    """A running camera. Making one waits for the first frame, and raises what the first connection raises."""

    def __init__(self, name: str, connect: Callable[[], Connection]) -> None:
        self._name, self._connect = name, connect
        self._news, self._closing = threading.Condition(), threading.Event()
        self._newest: Frame | None = None
        self._error: Exception | None = None
        self._offset: int | None = None
        self._has_worked = False
        self._thread = threading.Thread(target=self._drain, name=f"liestream {name}", daemon=True)
        self._thread.start()
        try:
            with self._news:
                if not self._news.wait_for(lambda: self._has_worked or self._error, _OPENING_PATIENCE):
                    raise Fault(f"the driver of {name} has hung for {_OPENING_PATIENCE:g} s; plug it in again")
            if self._error:
                raise self._error
        except BaseException:
            self.close()
            raise

    def take(self, now: int, patience: float) -> Frame | None:
        """The newest frame not yet taken, on the clock whose present is `now`. Waits up to `patience` seconds."""
        offset = now - HOST.now()
        # A caller that was held up after it read its clock gives too small an offset, and never too large a one.
        if self._offset is None or not 0 < self._offset - offset < _LONGEST_HOLD_UP:
            self._offset = offset
        with self._news:
            self._news.wait_for(lambda: self._newest or self._error, patience)
            frame, self._newest = self._newest, None
        if self._error:
            raise self._error
        return None if frame is None else replace(frame, stamp=frame.stamp + self._offset)

    def close(self) -> None:
        """The thread releases the camera. If its driver hangs, it does so when the driver returns."""
        self._closing.set()
        self._thread.join(_CLOSING_PATIENCE)

    def _drain(self) -> None:
        told = None
        while not self._closing.is_set():
            try:
                if self._follow(self._connect()):
                    told = None
                raise Fault(f"{self._name} sends no frames; check its cable, and that no other program uses it")
            except Exception as error:
                if not (self._has_worked and isinstance(error, InputError | RuntimeError)):
                    with self._news:
                        self._error = error
                        self._news.notify_all()
                    return
                if str(error) != told and not self._closing.is_set():
                    told = str(error)
                    log.warning("reconnecting: %s", told)
            self._closing.wait(_RETRY)

    def _follow(self, connection: Connection) -> bool:
        spoke = False
        try:
            for frame in connection:
                if frame is not None:
                    with self._news:
                        self._newest, self._has_worked, spoke = frame, True, True
                        self._news.notify_all()
                if self._closing.is_set():
                    break
        finally:
            connection.close()
        return spoke
