"""What a device must offer. `now` is the graph's clock, in nanoseconds."""

from __future__ import annotations

import math
from typing import Protocol, TypeVar

from liestream.errors import InputError
from liestream.messages import Frame, JointCommand, JointState

Message_co = TypeVar("Message_co", covariant=True)

_SHORTEST_PERIOD, _LONGEST_PERIOD = 1e-4, 10.0
_LONGEST_ARM_PERIOD = 0.5  # a longer one is meant as milliseconds


class Arm(Protocol):
    """An arm that takes joint positions. It is cheap and picklable until `open`, since it moves to another process."""

    @property
    def period(self) -> float:
        """Seconds between commands."""

    def open(self) -> None:
        """Connects, without moving."""

    def read(self, now: int) -> JointState:
        """The newest reading, stamped when it was measured."""

    def write(self, command: JointCommand) -> None:
        """Sends a command. Called once a period, after `read`."""

    def stop(self) -> None:
        """The device's own halt."""

    def close(self) -> None:
        """Disconnects."""


class Sensor(Protocol[Message_co]):
    """Anything that is asked for its news."""

    @property
    def period(self) -> float:
        """The usual seconds between messages."""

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


def check_device(device: object, kind: str, methods: tuple[str, ...]) -> None:
    """Refuses an object that lacks part of its protocol, before anything is opened."""
    name = type(device).__name__
    if isinstance(device, type):
        raise InputError(f"the {kind} is the class {device.__name__}; pass an instance, {device.__name__}(...)")
    if missing := [method for method in methods if not callable(getattr(device, method, None))]:
        raise InputError(f"a {name} is no {kind}: it lacks {', '.join(f'{method}()' for method in missing)}")
    period = getattr(device, "period", math.nan)
    longest = _LONGEST_ARM_PERIOD if kind == "arm" else _LONGEST_PERIOD
    if not isinstance(period, int | float) or not _SHORTEST_PERIOD <= period <= longest:
        raise InputError(
            f"{name}.period must be the seconds between messages, from {_SHORTEST_PERIOD} to {longest:g}, "
            f"not {getattr(device, 'period', None)!r}"
        )
