"""The serial bus of Feetech's STS servos.

A packet is FF FF, the servo's id, the count of the bytes that follow, an instruction (in a reply, the error bits), data
and a checksum. Words are little-endian.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from liestream.errors import Fault, InputError, require

STEPS = 4096  # in a turn
MODEL, LOWEST, HIGHEST, PHASE, HOMING_OFFSET, MODE = 3, 9, 11, 18, 31, 33  # EEPROM addresses
TORQUE_ENABLE, ACCELERATION, GOAL, TORQUE_LIMIT, POSITION = 40, 41, 42, 48, 56
FINE_SPEED, ZERO_IS_FULL_SPEED = 4, 8  # bits of PHASE; a unit of speed is 1 step a second if fine, and else 50
OVERLOAD = 32
_ERRORS = {
    1: "a supply voltage out of range",
    2: "a failed angle sensor",
    4: "overheating",
    8: "too much current",
    OVERLOAD: "an overload",
}
_HEADER, _BROADCAST_ID = b"\xff\xff", 0xFE
_WRITE, _SYNC_READ, _SYNC_WRITE = 0x03, 0x82, 0x83
_FRAMING = 6  # bytes of a reply that are not data
_WRITE_TIMEOUT = 0.1  # seconds; a write waits only if the adapter has stopped taking bytes


class Reply(NamedTuple):
    """A servo's error bits and data."""

    errors: int
    data: bytes

    def word(self, at: int, sign_bit: int = 15) -> int:
        """The number at a byte offset. Feetech stores a sign and a magnitude, not two's complement."""
        value = int.from_bytes(self.data[at : at + 2], "little")
        magnitude = value & ((1 << sign_bit) - 1)
        return -magnitude if value >> sign_bit & 1 else magnitude


def word(value: int) -> bytes:
    """The bytes of a number that is not negative."""
    return value.to_bytes(2, "little")


def error_names(bits: int) -> str:
    """A reply's error bits in words."""
    return " and ".join(_ERRORS.get(1 << bit, f"error bit {bit}") for bit in range(8) if bits >> bit & 1)


class Bus:
    """An open port at 1 Mbit/s. Each try of a request waits at most `timeout` seconds for its replies."""

    def __init__(self, port: str, timeout: float) -> None:
        serial, self._port = require("serial", "so101"), port
        try:
            self._line = serial.Serial(port, 1_000_000, timeout=timeout, write_timeout=_WRITE_TIMEOUT, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot open {port} ({error}); check the USB cable, that no other program has the port, "
                "and that you may use it (on Linux, the group dialout)"
            ) from None

    def read(self, servos: Sequence[int], address: int, size: int, tries: int) -> dict[int, Reply]:
        """The replies of the servos that answered. Those that did not are asked again, `tries` times in all."""
        replies: dict[int, Reply] = {}
        for _ in range(tries):
            if missing := [servo for servo in servos if servo not in replies]:
                request = _packet(_BROADCAST_ID, _SYNC_READ, bytes([address, size, *missing]))
                received = self._exchange(request, len(missing) * (size + _FRAMING))
                replies |= {servo: reply for servo, reply in _replies(received, size) if servo in missing}
        return replies

    def write(self, servo: int, address: int, data: bytes, tries: int) -> None:
        """Writes to one servo, and waits until it confirms."""
        request = _packet(servo, _WRITE, bytes([address]) + data)
        if not any(servo in dict(_replies(self._exchange(request, _FRAMING), 0)) for _ in range(tries)):
            raise Fault(f"servo {servo} on {self._port} does not confirm a write; check its cable and the power")

    def broadcast(self, address: int, data: Mapping[int, bytes]) -> None:
        """A sync write: the same number of bytes to each of several servos in one packet, with no reply."""
        size = len(next(iter(data.values())))
        entries = b"".join(bytes([servo]) + own for servo, own in data.items())
        self._exchange(_packet(_BROADCAST_ID, _SYNC_WRITE, bytes([address, size]) + entries), 0)

    def close(self) -> None:
        """Frees the port."""
        self._line.close()

    def _exchange(self, request: bytes, expected: int) -> bytes:
        try:
            self._line.read(self._line.in_waiting)  # late replies would pass for new ones
            self._line.write(request)
            return bytes(self._line.read(expected))
        except OSError as error:
            raise Fault(f"the link to the servos on {self._port} is lost ({error})") from None


def _checksum(body: bytes) -> int:
    return ~sum(body) & 0xFF


def _packet(servo: int, instruction: int, data: bytes) -> bytes:
    body = bytes([servo, len(data) + 2, instruction]) + data
    return _HEADER + body + bytes([_checksum(body)])


def _replies(received: bytes, size: int) -> Iterator[tuple[int, Reply]]:
    """The valid replies with `size` bytes of data, whatever lies between them."""
    start = received.find(_HEADER)
    while 0 <= start <= len(received) - size - _FRAMING:
        end = start + size + _FRAMING
        body = received[start + 2 : end - 1]
        valid = body[1] == size + 2 and _checksum(body) == received[end - 1]
        if valid:
            yield body[0], Reply(body[2], body[3:])
        start = received.find(_HEADER, end if valid else start + 1)
