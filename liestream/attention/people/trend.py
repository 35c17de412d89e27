"""Estimates a value and its rate from noisy samples."""

from collections import deque

import numpy as np

from liestream.messages import Array
from liestream.streams.clock import NS, nanoseconds

_MAX_SAMPLES = 256
_PRIOR = 0.004  # s²; keeps the jitter of the first few samples from reading as a great speed


class Trend:
    """The least-squares line through the samples of the last `seconds`, and at least through the last two."""

    def __init__(self, seconds: float) -> None:
        self._span = nanoseconds(seconds)
        self._samples: deque[tuple[int, Array]] = deque(maxlen=_MAX_SAMPLES)

    def add(self, stamp: int, value: Array) -> tuple[Array, Array]:
        """The line's value at `stamp`, and its slope per second."""
        samples = self._samples
        samples.append((stamp, value))
        while len(samples) > 2 and stamp - samples[0][0] > self._span:
            samples.popleft()
        times = np.array([(then - stamp) / NS for then, _ in samples])
        values = np.array([sample for _, sample in samples])
        offsets = times - times.mean()
        rate = offsets @ values / max(float(offsets @ offsets), _PRIOR)
        return values.mean(axis=0) - times.mean() * rate, rate
