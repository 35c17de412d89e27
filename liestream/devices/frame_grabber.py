"""Reads a live camera in a background thread, keeps its newest frame, and reconnects when it is lost."""

import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from numbers import Integral, Real

from liestream.errors import Fault, InputError
from liestream.messages import Frame
from liestream.streams.clock import LiveClock, nanoseconds
from liestream.streams.health import log

HOST_CLOCK = LiveClock(origin=0)  # the machine's monotonic clock, which Video4Linux also stamps with

# Connects, and yields frames stamped on HOST_CLOCK, or None while it waits. It ends when the camera is lost.
Connection = Generator[Frame | None, None, None]

_RETRY_INTERVAL, _OPEN_TIMEOUT, _CLOSE_TIMEOUT = 0.25, 40.0, 2.0  # seconds
_MAX_CALLER_DELAY = nanoseconds(0.05)
_MAX_PIXELS, _MAX_FPS = 16384, 1000


def check_mode(width: int | None, height: int | None, fps: float | None) -> None:
    """Refuses a size or a rate that no camera has."""
    for name, size in (("width", width), ("height", height)):
        if size is not None and not (isinstance(size, Integral) and 0 < size <= _MAX_PIXELS):
            raise InputError(f"{name} is a whole number of pixels from 1 to {_MAX_PIXELS}, not {size!r}")
    if fps is not None and not (isinstance(fps, Real) and 1 <= fps <= _MAX_FPS):
        raise InputError(f"fps is a number of frames a second from 1 to {_MAX_FPS}, not {fps!r}")


class FrameGrabber:
    """A camera's reading thread. The constructor waits for the first frame, or raises the connection's error."""

    def __init__(self, name: str, connect: Callable[[], Connection]) -> None:
        self._name, self._connect = name, connect
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._newest: Frame | None = None
        self._error: Exception | None = None
        self._offset: int | None = None
        self._has_worked = False
        self._thread = threading.Thread(target=self._run, name=f"liestream {name}", daemon=True)
        self._thread.start()
        try:
            with self._changed:
                if not self._changed.wait_for(lambda: self._has_worked or self._error, _OPEN_TIMEOUT):
                    raise Fault(f"the driver of {name} has hung for {_OPEN_TIMEOUT:g} s; plug it in again")
            if self._error:
                raise self._error
        except BaseException:
            self.close()
            raise

    def take(self, now: int, timeout: float) -> Frame | None:
        """The newest frame not yet taken, restamped on the clock that reads `now` (ns). Waits up to `timeout` s."""
        offset = now - HOST_CLOCK.now()
        # A caller that was delayed after it read its clock gives too small an offset, and never too large a one.
        if self._offset is None or not 0 < self._offset - offset < _MAX_CALLER_DELAY:
            self._offset = offset
        with self._changed:
            self._changed.wait_for(lambda: self._newest or self._error, timeout)
            frame, self._newest = self._newest, None
        if self._error:
            raise self._error
        return None if frame is None else replace(frame, stamp=frame.stamp + self._offset)

    def close(self) -> None:
        """The thread releases the camera. If its driver hangs, it does so when the driver returns."""
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT)

    def _run(self) -> None:
        logged = None
        while not self._closing.is_set():
            try:
                if self._consume(self._connect()):
                    logged = None
                raise Fault(f"{self._name} sends no frames; check its cable, and that no other program uses it")
            except Exception as error:
                if not (self._has_worked and isinstance(error, InputError | RuntimeError)):
                    with self._changed:
                        self._error = error
                        self._changed.notify_all()
                    return
                if str(error) != logged and not self._closing.is_set():
                    logged = str(error)
                    log.warning("reconnecting: %s", logged)
            self._closing.wait(_RETRY_INTERVAL)

    def _consume(self, connection: Connection) -> bool:
        """Returns whether the connection gave any frame."""
        got_frame = False
        with closing(connection):
            for frame in connection:
                if frame is not None:
                    with self._changed:
                        self._newest, self._has_worked, got_frame = frame, True, True
                        self._changed.notify_all()
                if self._closing.is_set():
                    break
        return got_frame
