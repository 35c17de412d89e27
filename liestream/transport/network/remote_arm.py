"""An arm that another machine serves."""

import secrets
from dataclasses import replace

import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import JointCommand, JointState
from liestream.streams.clock import NS, nanoseconds
from liestream.transport.network.clock_offset import ClockSync
from liestream.transport.network.keys import Folder
from liestream.transport.network.zmq_socket import Link, are_numbers, checked_address, control, diagnose, parse_control

_OPEN_TIMEOUT, _GRACE = nanoseconds(3), nanoseconds(0.03)
_QUEUE = 256
_FINAL_REFUSALS = {
    "busy": "another client commands it, or it is still braking",
    "watchdog": "the link was lost for a moment, and its watchdog has braked it",
    "motion not enabled": "it may not move; serve it with --enable-motion",
    "malformed": "they do not fit its robot; give both sides the same one",
    "beyond limits": "they are beyond its robot's limits; give both sides the same robot",
}


class RemoteArm:
    """The arm of `liestream serve --arm` at `address`, for the live clock.

    `keys` is a client's folder of `liestream keygen`. `period` is the seconds between commands, at most 0.05, and need
    not be the server's. The link counts as lost when the newest reading is older than 50 ms and five periods.
    """

    real = True

    def __init__(self, address: str, *, keys: Folder | None = None, period: float = 0.002) -> None:
        if not 0 < period <= 0.05:
            raise InputError(f"a remote arm's period is at most 0.05 s, or its watchdog would brake it; not {period}")
        self.period, self._title = period, f"the arm at {address}"
        self._address, self._keys = checked_address(address, keys), keys
        self._max_age = nanoseconds(max(0.05, 5 * period))

    def open(self) -> None:
        """Waits up to 3 s for a reading and for the offset between the clocks."""
        self._link = Link(self._address, self._keys, bind=False, max_bytes=1 << 20, queue=_QUEUE)
        self._sync = ClockSync(self._title, tolerance=0.2)
        self._id, self._number = secrets.token_hex(8), 0
        self._state: JointState | None = None
        self._failure: str | None = None
        self._first = True
        while self._state is None or not self._sync.offset.known:
            self._receive(0.005)
            if self._failure or self._sync.local.now() > _OPEN_TIMEOUT:
                why = self._failure or diagnose(self._title, self._link)
                self.close()
                raise Fault(why)

    def read(self, now: int) -> JointState:
        """The newest reading, stamped on the clock of `now`. Raises Fault for a lost link or a refusal."""
        self._sync.observe(now)
        # The server stops sending to a client that has been idle since it opened, so the first read may wait longer.
        deadline, self._first = self._sync.local.now() + _GRACE * (10 if self._first else 1), False
        self._receive(0)
        while not self._failure:
            assert self._state is not None
            stamp = min(self._state.stamp + self._sync.shift, now)
            if now - stamp <= self._max_age:
                return replace(self._state, stamp=stamp)
            if self._sync.local.now() > deadline:
                self._failure = f"the link to {self._title} is lost: no reading for {(now - stamp) / NS * 1e3:.0f} ms"
            else:
                self._receive(0.002)
        raise Fault(self._failure)

    def write(self, command: JointCommand) -> None:
        """Sends a command without blocking."""
        self._number += 1
        stamp = int(command.stamp) - self._sync.shift
        q, dq = (np.asarray(values, float).tolist() for values in (command.q, command.dq))
        self._link.send([control("command", self._id, self._number, stamp, q, dq)])

    def stop(self) -> None:
        """Has the server brake, and frees the arm for another client."""
        self._link.send([control("release", self._id)])

    def close(self) -> None:
        """Disconnects."""
        if not self._link.socket.closed:
            self._link.send([control("leave")])
        self._link.close()

    def _receive(self, seconds: float) -> None:
        self._sync.ping(self._link)
        for count in range(4 * _QUEUE):
            if (parts := self._link.receive(0 if count else seconds)) is None:
                break
            match parse_control(parts[0]):
                case ["joints", int(stamp), list(q), list(dq), None | list() as tau] if all(
                    are_numbers(values, len(q)) for values in (q, dq, q if tau is None else tau)
                ):
                    torques = None if tau is None else np.array(tau, float)
                    self._state = JointState(stamp=stamp, q=np.array(q, float), dq=np.array(dq, float), tau=torques)
                case ["pong", int(sent), int(theirs)]:
                    self._sync.pong(sent, theirs)
                case ["refused", str(why)] if why in _FINAL_REFUSALS:
                    self._failure = self._failure or f"{self._title} refuses the commands: {_FINAL_REFUSALS[why]}"
                case ["fault", str(why)]:
                    self._failure = self._failure or f"{self._title} has stopped: {why!r}"
                case ["joints", *_]:
                    self._failure = self._failure or f"{self._title} sends readings that are not a number a joint"
