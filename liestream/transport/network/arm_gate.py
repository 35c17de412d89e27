"""Validates an arm's commands from the network, and is their watchdog. It uses no socket and no clock."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from liestream.messages import JointCommand
from liestream.streams.clock import nanoseconds
from liestream.transport.network.zmq_socket import are_numbers

WATCHDOG = 0.15  # seconds from the stamp of the last good command until the arm brakes
_MAX_AGE, _MAX_LEAD = nanoseconds(0.1), nanoseconds(0.02)
_SLACK = 0.01  # rad or m, and a share of the speed: a client starts from a reading, which may lie just outside


class ArmGate:
    """One client owns the arm at a time, until it releases it or the watchdog trips. Its id is then revoked."""

    def __init__(self, lower: Sequence[float], upper: Sequence[float], speeds: Sequence[float], enabled: bool) -> None:
        self._limits, self._enabled = list(zip(lower, upper, speeds, strict=True)), enabled
        self._owner: str | None = None
        self._revoked: deque[str] = deque(maxlen=256)
        self._number = 0
        self._command: JointCommand | None = None
        self.watchdog_stops = 0

    def offer(self, fields: list[Any], now: int, at_rest: bool) -> str | None:
        """Accepts a command, or returns the reason for refusing it. The owner may change only `at_rest`."""
        match fields:
            case ["command", str(client), int(number), int(stamp), list(q), list(dq)] if self._well_formed(q, dq):
                pass
            case _:
                return "malformed"
        last = self.setpoint(now)
        if not self._enabled:
            return "motion not enabled"
        if client in self._revoked:
            return "watchdog"
        if client != self._owner and (last is not None or not at_rest):
            return "busy"
        if last is not None and number == self._number:
            return "repeated"
        if last is not None and number < self._number:
            return "out of order"
        if not -_MAX_LEAD <= now - stamp <= _MAX_AGE:
            return "stale" if stamp < now else "from the future"
        for position, speed, (lower, upper, fastest) in zip(q, dq, self._limits, strict=True):
            if not lower - _SLACK <= position <= upper + _SLACK or abs(speed) > fastest * (1 + _SLACK):
                return "beyond limits"
        self._owner, self._number = client, number
        self._command = JointCommand(stamp=stamp, q=np.array(q, float), dq=np.array(dq, float))
        return None

    def release(self, client: str) -> None:
        """Has the arm brake, if this client owns it."""
        if client == self._owner:
            self._revoked.append(client)
            self._owner = self._command = None

    def setpoint(self, now: int) -> JointCommand | None:
        """The command that the arm follows, or None if it must brake."""
        if self._owner is not None and self._command and now - self._command.stamp > nanoseconds(WATCHDOG):
            self.watchdog_stops += 1
            self.release(self._owner)
        return self._command

    def _well_formed(self, *vectors: list[Any]) -> bool:
        return all(are_numbers(values, len(self._limits)) and math.hypot(*values) < 1e6 for values in vectors)
