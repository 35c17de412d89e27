"""A time-indexed buffer of a stream's recent messages, with interpolation."""

from bisect import bisect_left
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from liestream.lie import se3
from liestream.messages import JointCommand, JointState, Pose
from liestream.streams.clock import nanoseconds


class Stamped(Protocol):
    """Any message with a stamp."""

    @property
    def stamp(self) -> int: ...


Message = TypeVar("Message", bound=Stamped)


def _interpolate(before: Any, after: Any, fraction: float) -> Any:
    """Joints as a + fraction (b - a), poses by `se3.interpolate`, and anything else by nearest neighbour."""
    stamp = before.stamp + round(fraction * (after.stamp - before.stamp))
    if isinstance(before, JointState | JointCommand):
        pairs = {name: (getattr(before, name, None), getattr(after, name, None)) for name in ("q", "dq", "tau")}
        mixed = {name: a + fraction * (b - a) for name, (a, b) in pairs.items() if a is not None and b is not None}
        return replace(before, stamp=stamp, **mixed)
    if isinstance(before, Pose):
        return replace(before, stamp=stamp, pose=se3.interpolate(before.pose, after.pose, fraction))
    return before if fraction <= 0.5 else after


class History(Generic[Message]):
    """Keeps between `seconds` and twice that of messages. A message that arrives out of order is ignored."""

    def __init__(self, seconds: float) -> None:
        self._span = nanoseconds(seconds)
        self._stamps: list[int] = []
        self._messages: list[Message] = []

    @property
    def newest(self) -> Message | None:
        """The last message."""
        return self._messages[-1] if self._messages else None

    def add(self, message: Message) -> None:
        """Appends a message."""
        stamp, stamps = message.stamp, self._stamps
        if stamps and stamp <= stamps[-1]:
            return
        stamps.append(stamp)
        self._messages.append(message)
        if stamp - stamps[0] > 2 * self._span and (cut := bisect_left(stamps, stamp - self._span) - 1) > 0:
            del stamps[:cut], self._messages[:cut]

    def at(self, stamp: int) -> Message | None:
        """The stream's value at a stamp, interpolated, or None outside the span that is kept."""
        stamps = self._stamps
        index = bisect_left(stamps, stamp)
        if index == len(stamps):
            return None
        if stamps[index] == stamp:
            return self._messages[index]
        if index == 0:
            return None
        fraction = (stamp - stamps[index - 1]) / (stamps[index] - stamps[index - 1])
        between: Message = _interpolate(self._messages[index - 1], self._messages[index], fraction)
        return between
