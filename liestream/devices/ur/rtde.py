"""What ur_rtde leaves to its caller: bounded waits, the age of a reading, and names for the controller's states."""

import socket
import struct
import threading
from collections.abc import Callable

from liestream.errors import Fault, InputError
from liestream.streams.clock import nanoseconds

RTDE_PORT = 30004
STOPPED, PLAYING, PAUSED = (0, 1), (2,), (3, 4, 5)  # runtime_state; pausing and resuming count as paused
_TIMEOUT = 2.0  # seconds
_MAX_DRIFT = 2e-4  # by which two quartz clocks may differ
_STOPS = (  # bits of safety_status_bits, the most specific first
    (0b111 << 5, "an emergency stop; release the button and start the arm on the pendant"),
    (1 << 9, "a fault of its safety system; see the pendant's log"),
    (1 << 8, "a safety violation; see the pendant's log"),
    (1 << 2, "a protective stop; clear the cause and unlock it on the pendant"),
    (1 << 4, "a safeguard stop; clear the guarded area and reset it"),
    (1 << 3, "recovery mode; move it back within its safety limits on the pendant"),
    (1 << 10, "a stop by its safety system; see the pendant"),
)


def safety_stop(bits: int) -> str | None:
    """The name and remedy of the stop that the safety status shows, if any."""
    return next((cause for mask, cause in _STOPS if bits & mask), None)


def controller_period(host: str) -> float:
    """The controller's cycle in seconds, from its version. ur_rtde would wait without end for a host that is silent."""
    try:
        with socket.create_connection((host, RTDE_PORT), _TIMEOUT) as link, link.makefile("rb") as answers:
            link.sendall(struct.pack(">HB", 3, ord("v")))
            size, kind, major = struct.unpack(">HBI12x", answers.read(19))
        if (size, kind) != (19, ord("v")):
            raise ValueError("the answer is not RTDE")
    except (OSError, ValueError, struct.error) as error:
        raise InputError(
            f"no Universal Robot answers at {host}, port {RTDE_PORT} ({error}); check the address and the cable, "
            "and that RTDE is enabled among the robot's services"
        ) from None
    return 0.008 if major <= 3 else 0.002


def call_with_timeout(seconds: float, what: str, action: Callable[[], object]) -> None:
    """Gives up on a call that takes too long: on a frozen link, ur_rtde waits five minutes for a confirmation."""
    errors: list[Exception] = []

    def run() -> None:
        try:
            action()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, name=what, daemon=True)
    thread.start()
    thread.join(seconds)
    if thread.is_alive():
        raise Fault(f"the link to the robot is lost: {what} was not confirmed in {seconds:g} s")
    if errors:
        raise Fault(f"{what} failed: {errors[0]}")


class AgeEstimator:
    """Estimates a reading's age from the controller's time in it, taking the quickest delivery as instant.

    offset = min(seen - measured, last offset + drift * elapsed), and age = seen - measured - offset. It is a causal
    variant of Olson, "A passive solution to the sensor synchronization problem", IROS, 2010.
    """

    def __init__(self) -> None:
        self._offset: int | None = None
        self._newest = 0

    def age(self, seconds: float, seen: int) -> int:
        """Nanoseconds from the controller's time `seconds` to `seen`, a stamp taken after the reading was fetched."""
        measured = nanoseconds(seconds)
        if self._offset is None:
            self._offset = seen - measured
        else:
            self._offset = min(seen - measured, self._offset + round(_MAX_DRIFT * max(measured - self._newest, 0)))
        self._newest = measured
        return seen - measured - self._offset
