"""A fitted frame clock, which removes the jitter of a camera's stamps.

A sensor exposes at a steady rate, but many drivers stamp a frame when it arrives. The line

    stamp = start + period * frame number

is fitted to the recent stamps by least squares. Frames may be missing. A camera that is truly irregular keeps its own
stamps, since by them the target's path through the picture is the smoother one.
"""

import math
from collections import deque

import numpy as np

from liestream.messages import Array
from liestream.streams.clock import NS

_FRAMES = 256  # The fit's error falls with the root of this, and a sensor's rate is steady over so few seconds.
_FEWEST = 8  # frames before the fit is used
_FIRST_FIT = 48  # Until it has so many frames their numbers are in doubt, and are counted afresh each time.
_EXACT = 1e-4  # s. Stamps with less jitter are left as they are.
_MOST_JITTER = 0.2  # of the period. With more, a late frame cannot be told from the next one.
_LONGEST_GAP = 2.0  # s, after which the frames that were missed cannot be counted
_EVIDENCE_MEMORY, _IRREGULAR = 60, 8.0  # frames, and the summed log ratio of roughness that rejects the fit


class FrameClock:
    """Corrects the stamps of one camera. `jitter` is their standard deviation about the line, in seconds."""

    def __init__(self) -> None:
        self.jitter = 0.0
        self._times: deque[float] = deque(maxlen=_FRAMES)
        self._numbers: deque[float] = deque(maxlen=_FRAMES)
        self._places: deque[Array] = deque(maxlen=4)
        self._origin = 0
        self._line = 0.0, 0.0  # start and period
        self._irregular = 0.0

    def corrected(self, stamp: int, place: Array) -> int:
        """The stamp of a frame on the fitted clock. `place` is where the frame shows the target, in any coordinates."""
        lost_count = len(self._times) > _FIRST_FIT and self.jitter > _MOST_JITTER * self._line[1]
        if lost_count or not (self._times and 0.0 < (stamp - self._origin) / NS - self._times[-1] < _LONGEST_GAP):
            self._times.clear()
            self._origin = stamp
        self._times.append(time := (stamp - self._origin) / NS)
        self._places.append(place)
        if len(self._times) < _FEWEST:
            return stamp
        times, (start, period) = np.array(self._times), self._line
        if len(times) <= _FIRST_FIT:
            self._numbers = deque(_count_frames(times).tolist(), maxlen=_FRAMES)
        else:
            self._numbers.append(max(round((time - start) / period), self._numbers[-1] + 1))
        numbers = np.array(self._numbers)
        start, period = self._line = _fit_line(numbers, times)
        fitted = start + period * numbers
        self.jitter = math.sqrt(float(np.mean(np.square(times - fitted))))
        if not _EXACT < self.jitter <= _MOST_JITTER * period:
            return stamp
        places = np.array(self._places)
        evidence = math.log(_roughness(fitted[-4:], places) / _roughness(times[-4:], places))
        self._irregular += min(max(evidence, -2.0), 2.0) - self._irregular / _EVIDENCE_MEMORY
        return stamp if self._irregular > _IRREGULAR else self._origin + round(fitted[-1] * NS)


def _count_frames(times: Array) -> Array:
    """Each frame's number, on the lattice that the times fit best: the peak of their periodogram."""
    span = times[-1] - times[0]
    usual = float(np.median(np.diff(times)))
    rates = np.arange(0.75 / usual, 1.35 / usual, max(0.1 / span, 3e-4 / usual))
    sums = np.exp(2j * np.pi * np.outer(rates, times - times[0])).sum(axis=1)
    best = np.abs(sums).argmax()
    numbers = np.rint(rates[best] * (times - times[0]) - np.angle(sums[best]) / (2 * np.pi))
    order = np.arange(len(times))
    distinct: Array = np.maximum.accumulate(numbers - order) + order
    return distinct


def _fit_line(x: Array, y: Array) -> tuple[float, float]:
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred))
    return float(y.mean() - slope * x.mean()), slope


def _roughness(times: Array, places: Array) -> float:
    """The square of the third divided difference of four places."""
    weights = 1 / (times[:, None] - times + np.eye(4)).prod(axis=1)
    return float(np.square(weights @ places).sum()) + 1e-12
