"""Simulated sensors that read a world's ground truth."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from liestream.lie import se3
from liestream.messages import Array, Pose
from liestream.streams.clock import NS, nanoseconds

Message = TypeVar("Message")
_NOISE, _LATENCY = 0.0003, 0.02  # m and rad; s


class PeriodicSensor(Generic[Message]):
    """A sensor or a camera that returns `measure(now)` once every `period` seconds."""

    def __init__(self, period: float, measure: Callable[[int], Message]) -> None:
        self.period, self._measure, self._due = period, measure, 0

    def open(self) -> None:
        """Starts afresh."""
        self._due = 0

    def read(self, now: int) -> Message | None:
        """A new message, if one is due."""
        if now < self._due:
            return None
        self._due = now + nanoseconds(0.95 * self.period)
        return self._measure(now)

    def close(self) -> None:
        """There is nothing to release."""


def pose_tracker(truth: Callable[[float], Sequence[Array]], seed: int) -> PeriodicSensor[tuple[Pose, ...]]:
    """Stands in for a camera and its detector: the poses `truth(seconds)` at 30 Hz, 20 ms old and noisy."""
    random = np.random.default_rng([seed, 1])

    def measure(now: int) -> tuple[Pose, ...]:
        stamp = now - nanoseconds(_LATENCY)
        return tuple(
            Pose(stamp=stamp, pose=p @ se3.exp(random.normal(0, _NOISE, 6))) for p in truth(max(stamp, 0) / NS)
        )

    return PeriodicSensor(1 / 30, measure)
