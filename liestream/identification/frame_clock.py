"""Splits a camera's stamps into a regular clock and their departures from it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from liestream.messages import Array

_SEARCH = 0.06  # the share by which the true rate may differ from a guess at it
_SMOOTHING, _BIN = 1.5, 0.1  # s. What changes more slowly than the first is drift, and the rest is jitter.


@dataclass(frozen=True, eq=False)
class FrameClock:
    """The clock's period, and each stamp's `drift` and `jitter` from its tick, in seconds.

    Only the images can tell whether the exposures follow the clock or the stamps.
    """

    period: float
    drift: Array
    jitter: Array


def frame_clock(stamps: Array, stated_period: float) -> FrameClock:
    """Fits a clock to rising stamps, in seconds, of which any may be missing.

    Its rate f is the one at which the stamps' phases agree best, by the Rayleigh statistic |sum exp(2 pi i f t)|.
    """
    times = stamps - stamps[0]
    guesses = (1 / stated_period, 1 / float(np.median(np.diff(times))))
    rates = np.concatenate([np.arange(1 - _SEARCH, 1 + _SEARCH, 0.25 / (times[-1] * f)) * f for f in guesses])
    agreement = np.array([abs(np.exp(2j * np.pi * rate * times).sum()) for rate in rates])
    turns = rates[agreement.argmax()] * times
    cos, sin = (_smoothed(times, part(2 * np.pi * turns)) for part in (np.cos, np.sin))
    ticks = np.rint(turns - np.unwrap(np.arctan2(sin, cos)) / (2 * np.pi))
    period, first = np.polyfit(ticks, times, 1)
    departures = times - first - period * ticks
    drift = _smoothed(times, departures)
    return FrameClock(float(period), drift, departures - drift)


def _smoothed(times: Array, values: Array) -> Array:
    bins = np.rint(times / _BIN).astype(int)
    sums, counts = (
        gaussian_filter1d(np.bincount(bins, each), _SMOOTHING / _BIN, mode="constant")
        for each in (values, np.ones_like(values))
    )
    return np.asarray(sums[bins] / counts[bins])
