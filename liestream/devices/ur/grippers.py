"""Grippers on a Universal Robot. The constructors connect; `grip` and `poll` never block."""

import socket

from liestream.errors import Fault, require
from liestream.streams.clock import NS, LiveClock

ROBOTIQ_PORT = 63352
_SPEED, _FORCE = 128, 50  # of 255
_REPLY_TIMEOUT, _ACTIVATION_TIMEOUT, _BETWEEN_CHECKS = 2 * NS, 10 * NS, NS // 10
_RESET, _ACTIVE = b"STA 0", b"STA 3"
_FAULTS = {
    7: "it is not activated",
    8: "overheating",
    9: "no communication for a second",
    10: "too low a voltage",
    11: "an automatic release",
    12: "an internal fault",
    13: "something hindered its activation",
    14: "too much current",
    15: "an automatic release",
}
_FIRST_FAULT = 7  # lower codes only delay an action


class ToolOutput:
    """A gripper that closes while a digital output of the tool connector is high."""

    def __init__(self, host: str, output: int) -> None:
        self._io, self._output = require("rtde_io", "ur").RTDEIOInterface(host), output

    def grip(self, opening: float) -> None:
        """Closes the gripper for an opening below 0.5, and otherwise opens it."""
        if not (self._io.isConnected() and self._io.setToolDigitalOut(self._output, opening < 0.5)):
            raise Fault(f"the link to tool output {self._output} is lost")

    def poll(self) -> None:
        """An output has nothing to report."""

    def close(self) -> None:
        """Leaves the output as it is."""
        self._io.disconnect()


class Robotiq:
    """A Robotiq gripper, through the text socket of its URCap. It is activated if need be, which moves its fingers."""

    def __init__(self, host: str) -> None:
        self._clock, self._received = LiveClock(), b""
        self._wanted: int | None = None
        self._waiting, self._sent_at = False, 0
        try:
            self._socket = socket.create_connection((host, ROBOTIQ_PORT), _REPLY_TIMEOUT / NS)
        except OSError as error:
            raise Fault(f"no Robotiq gripper answers at {host} ({error}); install its URCap on the robot") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        try:
            self._activate()
        except BaseException:
            self.close()
            raise

    def grip(self, opening: float) -> None:
        """The newest opening goes out as soon as the last request is answered."""
        self._wanted = round(255 * (1 - opening))
        self.poll()

    def poll(self) -> None:
        """Takes an answer and sends the next request. Raises the gripper's faults."""
        if self._waiting:
            if (answer := self._answer()) is None:
                return
            name, _, code = answer.partition(b" ")
            if answer != b"ack" and not (name == b"FLT" and code.isdigit()):
                raise Fault(f"the Robotiq gripper answered {answer!r}; check its cable and the tool's power")
            if code and int(code) >= _FIRST_FAULT:
                raise Fault(
                    f"the Robotiq gripper reports fault {int(code)}: {_FAULTS.get(int(code), 'see its manual')}"
                )
        if self._wanted is not None:
            self._send(f"SET POS {self._wanted} SPE {_SPEED} FOR {_FORCE} GTO 1")
            self._wanted = None
        elif self._clock.now() - self._sent_at > _BETWEEN_CHECKS:
            self._send("GET FLT")

    def close(self) -> None:
        """Leaves the fingers as they are."""
        self._socket.close()

    def _activate(self) -> None:
        if self._ask("GET STA") == _ACTIVE:
            return
        # It activates on a rising edge, once the reset has reached it and no automatic release is asked for.
        self._ask("SET ACT 0 ATR 0")
        self._clock.sleep_until(self._clock.now() + _BETWEEN_CHECKS)
        self._await(_RESET)
        self._ask("SET ACT 1")
        self._await(_ACTIVE)

    def _await(self, wanted: bytes) -> None:
        while (status := self._ask("GET STA")) != wanted:
            if self._clock.now() > _ACTIVATION_TIMEOUT:
                raise Fault(f"the Robotiq gripper does not activate (it answers {status!r}); check its cable")
            self._clock.sleep_until(self._clock.now() + _BETWEEN_CHECKS)

    def _ask(self, request: str) -> bytes:
        self._send(request)
        while (answer := self._answer()) is None:
            self._clock.sleep_until(self._clock.now() + NS // 500)
        return answer

    def _send(self, request: str) -> None:
        try:
            self._socket.sendall(f"{request}\n".encode())
        except OSError as error:
            raise _lost(error) from None
        self._waiting, self._sent_at = True, self._clock.now()

    def _answer(self) -> bytes | None:
        try:
            if not (chunk := self._socket.recv(64)):
                raise _lost("the robot closed it")
            self._received = (self._received + chunk).lstrip()[-64:]
        except BlockingIOError:
            pass
        except OSError as error:
            raise _lost(error) from None
        if self._received == b"ack" or self._received.endswith(b"\n"):  # an ack comes without a line end
            answer, self._received, self._waiting = self._received.strip(), b"", False
            return answer
        if self._clock.now() - self._sent_at > _REPLY_TIMEOUT:
            raise _lost(f"no answer in {_REPLY_TIMEOUT // NS} s")
        return None


def _lost(why: object) -> Fault:
    return Fault(f"the link to the Robotiq gripper is lost ({why})")
