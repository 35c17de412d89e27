"""Decides which commands from the network an arm may move on. It knows no socket and no clock."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from liestream.messages import JointCommand
from liestream.streams.clock import nanoseconds
from liestream.transport.network.zmq_socket import are_numbers

WATCHDOG = 0.15  # seconds from the stamp of the last good command until the arm brakes
_OLDEST, _EARLIEST = nanoseconds(0.1), nanoseconds(0.02)
_SLACK = 0.01  # rad or m, and a share of the speed: a client starts from a reading, which may lie just outside


class ArmGate:
    """One client commands at a time, until it releases the arm or falls silent. After that its id is spent."""

    def __init__(self, lower: Sequence[float], upper: Sequence[float], speeds: Sequence[float], enabled: bool) -> None:
        self._limits, self._enabled = list(zip(lower, upper, speeds, strict=True)), enabled
        self._commander: str | None = None
        self._spent: deque[str] = deque(maxlen=256)
        self._number = 0
        self._command: JointCommand | None = None
        self.watchdog_stops = 0

    def offer(self, words: list[Any], now: int, at_rest: bool) -> str | None:
        """Takes a command, or says why not. The arm changes hands only `at_rest`."""
        match words:
            case ["command", str(client), int(number), int(stamp), list(q), list(dq)] if self._fit(q) and self._fit(dq):
                pass
            case _:
                return "malformed"
        last = self.setpoint(now)
        if not self._enabled:
            return "motion not enabled"
        if client in self._spent:
            return "watchdog"
        if client != self._commander and (last is not None or not at_rest):
            return "busy"
        if last is not None and number == self._number:
            return "repeated"
        if last is not None and number < self._number:
            return "out of order"
        if not -_EARLIEST <= now - stamp <= _OLDEST:
            return "stale" if stamp < now else "from the future"
        for position, speed, (lower, upper, fastest) in zip(q, dq, self._limits, strict=True):
            if not lower - _SLACK <= position <= upper + _SLACK or abs(speed) > fastest * (1 + _SLACK):
                return "beyond limits"
        self._commander, self._number = client, number
        self._command = JointCommand(stamp=stamp, q=np.array(q, float), dq=np.array(dq, float))
        return None

    def release(self, client: str) -> None:
        """The arm brakes, if this client commands it."""
        if client == self._commander:
            self._spent.append(client)
            self._commander = self._command = None

    def setpoint(self, now: int) -> JointCommand | None:
        """What the arm follows. With None it brakes."""
        if self._commander is not None and self._command and now - self._command.stamp > nanoseconds(WATCHDOG):
            self.watchdog_stops += 1
            self.release(self._commander)
        return self._command

    def _fit(self, values: list[Any]) -> bool:
        return are_numbers(values, len(self._limits)) and math.hypot(*values) < 1e6
