"""Teleoperation devices. Each gives a `Deflection` every period while it is held, and a zero one on release."""

import os
import sys
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from liestream.errors import Fault, InputError, require
from liestream.messages import Array, Deflection
from liestream.streams.clock import nanoseconds

_DEAD_ZONE = 0.05
_MAX_REPORTS = 256
_MOUSE_TIMEOUT = nanoseconds(1.0)
_KEY_HOLD = nanoseconds(0.15)
_KEYS = {key: (index // 2, 1 - 2 * (index % 2)) for index, key in enumerate("ljikuowsadrf")}


class _HandController(ABC):
    period = 0.02

    def __init__(self) -> None:
        self._due, self._held = 0, False

    def read(self, now: int) -> Deflection | None:
        """The deflection, once a period while there is one."""
        if now < self._due:
            return None
        self._due = now + nanoseconds(self.period)
        axes, grip = self._poll(now)
        was_held, self._held = self._held, bool(axes.any())
        return Deflection(stamp=now, axes=axes, grip=grip) if self._held or was_held or grip is not None else None

    @abstractmethod
    def _poll(self, now: int) -> tuple[Array, float | None]:
        """The six axes from -1 to 1, angular first, and the gripper's opening if one was asked for."""


class SpaceMouse(_HandController):
    """A 3Dconnexion puck. Pushing it away is +x, left is +y and up is +z; its first buttons close and open."""

    def open(self) -> None:
        """Opens the first SpaceMouse that is plugged in."""
        try:
            library = require("pyspacemouse", "spacemouse")
        except OSError:  # it loads hidapi as it is imported
            raise InputError("a SpaceMouse needs hidapi; sudo apt install libhidapi-hidraw0") from None
        try:
            self._mouse = library.open(nonblocking=True, axis_convention=library.AxisConvention.ROS)
        except Exception as error:
            raise InputError(
                f"no SpaceMouse could be opened ({error}); plug it in, "
                "and give yourself access to its device with a udev rule"
            ) from None
        self._report_time: float | None = None
        self._last_report, self._buttons = 0, [0, 0]

    def close(self) -> None:
        """Releases the device."""
        self._mouse.close()

    def _poll(self, now: int) -> tuple[Array, float | None]:
        for _ in range(_MAX_REPORTS):  # a read takes one report, and old ones would be lag
            try:
                state = self._mouse.read()
            except Exception as error:  # easyhid has an exception class of its own
                raise Fault(f"the SpaceMouse has gone ({error}); check its cable") from None
            if state.t == self._report_time:
                break
            self._report_time, self._last_report = state.t, now
        axes = np.array([state.roll, state.pitch, state.yaw, state.x, state.y, state.z], float)
        # The library keeps the last deflection of a puck whose radio or cable has gone.
        beyond = np.maximum(np.abs(axes) - _DEAD_ZONE, 0) * (now - self._last_report < _MOUSE_TIMEOUT)
        before, self._buttons = self._buttons, [*state.buttons, 0, 0][:2]
        pressed = [opening for opening in (0, 1) if self._buttons[opening] and not before[opening]]
        return np.sign(axes) * beyond / (1 - _DEAD_ZONE), float(pressed[0]) if pressed else None


class Keyboard(_HandController):
    """The terminal's keys: w s, a d and r f move along x, y and z; l j, i k and u o turn about them; c closes, v opens.

    A terminal does not report key releases, so each stroke or repeat holds for 0.15 s.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._strokes: dict[int, tuple[int, int]] = {}

    def open(self) -> None:
        """Puts the terminal into non-canonical mode, without echo. Ctrl-C still works."""
        import termios

        try:
            self._terminal = sys.stdin.fileno() if self._descriptor is None else self._descriptor
            self._settings: list[Any] = termios.tcgetattr(self._terminal)
        except (termios.error, OSError, ValueError):
            raise InputError("the keyboard needs a terminal, and standard input is none; run it in one") from None
        raw = termios.tcgetattr(self._terminal)
        raw[3] &= ~(termios.ICANON | termios.ECHO)
        raw[6][termios.VMIN] = raw[6][termios.VTIME] = 0
        termios.tcsetattr(self._terminal, termios.TCSAFLUSH, raw)

    def close(self) -> None:
        """Restores the terminal's settings."""
        import termios

        with suppress(termios.error):  # the terminal has closed
            termios.tcsetattr(self._terminal, termios.TCSAFLUSH, self._settings)

    def _poll(self, now: int) -> tuple[Array, float | None]:
        try:
            typed = os.read(self._terminal, 4096).decode("ascii", "ignore")
        except OSError as error:
            raise Fault(f"the terminal has gone: {error.strerror}") from None
        grip, axes = None, np.zeros(6)
        for key in typed.partition("\x1b")[0].lower():  # an arrow key's sequence ends in a letter too
            if key in _KEYS:
                self._strokes[_KEYS[key][0]] = _KEYS[key][1], now + _KEY_HOLD
            elif key in "cv":
                grip = float(key == "v")
        for axis, (sign, until) in self._strokes.items():
            axes[axis] = sign * (now < until)
        return axes, grip
