"""The protocols that an arm, a camera or another sensor implements. `now` is the graph's clock, in nanoseconds."""

import math
from typing import Protocol, TypeVar

from liestream.errors import InputError
from liestream.messages import Frame, JointCommand, JointState

Message_co = TypeVar("Message_co", covariant=True)

_MIN_PERIOD, _MAX_PERIOD = 1e-4, 10.0
_MAX_ARM_PERIOD = 0.5  # a longer one is meant as milliseconds


class Arm(Protocol):
    """A position-controlled arm. It must be cheap and picklable until `open`, since it moves to another process."""

    @property
    def period(self) -> float:
        """Seconds between commands."""

    def open(self) -> None:
        """Connects, without moving."""

    def read(self, now: int) -> JointState:
        """The newest joint state (rad or m, and per second), stamped when it was measured."""

    def write(self, command: JointCommand) -> None:
        """Sends a command. Called once a period, after `read`."""

    def stop(self) -> None:
        """Halts the arm by the device's own stop command."""

    def close(self) -> None:
        """Disconnects."""


class Sensor(Protocol[Message_co]):
    """A device that is polled for messages."""

    @property
    def period(self) -> float:
        """The nominal seconds between messages."""

    def open(self) -> None:
        """Connects."""

    def read(self, now: int) -> Message_co | None:
        """A message not yet returned, or None. It may wait for a period, and raises `EOFError` after the last one."""

    def close(self) -> None:
        """Disconnects."""


class Camera(Sensor[Frame], Protocol):
    """A sensor whose `read` gives the newest frame not yet returned."""


def has_gripper(arm: Arm) -> bool:
    """Whether it has `grip(opening)`. A driver on which a gripper is optional sets `gripper` to None without one."""
    return callable(getattr(arm, "grip", None)) and getattr(arm, "gripper", True) is not None


def check_device(device: object, kind: str) -> None:
    """Refuses an object that lacks part of its protocol, before anything is opened."""
    name = type(device).__name__
    if isinstance(device, type):
        raise InputError(f"the {kind} is the class {device.__name__}; pass an instance, {device.__name__}(...)")
    methods = ("open", "read", "write", "stop", "close") if kind == "arm" else ("open", "read", "close")
    if missing := [method for method in methods if not callable(getattr(device, method, None))]:
        raise InputError(f"a {name} is no {kind}: it lacks {', '.join(f'{method}()' for method in missing)}")
    period = getattr(device, "period", math.nan)
    longest = _MAX_ARM_PERIOD if kind == "arm" else _MAX_PERIOD
    if not isinstance(period, int | float) or not _MIN_PERIOD <= period <= longest:
        raise InputError(
            f"{name}.period must be the seconds between messages, from {_MIN_PERIOD} to {longest:g}, "
            f"not {getattr(device, 'period', None)!r}"
        )
