"""When the arm should be where along a path, and a clock that waits for it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from liestream.lie.arrays import Array
from liestream.robots.robot import Robot

_ACCELERATION = 0.3  # share of the limits, along the path and again across it
_CRUISING = 0.5  # the quantile at which short bursts of speed are cut off
_DAWDLING = 1.6  # times as long as the limits ask for, which a way without a dip may take
_STEP, _EASING = 0.005, 0.5  # s
_TINY = 1e-9
_ON_TIME, _LEFT_BEHIND = 0.04, 0.12  # rad or m, of the joint that lags most
_RESUMING = 2.0  # of the clock's rate, a second


class Trajectory:
    """Close samples of a path, timed from rest to rest at `speed`, a share of the velocity limits.

    The speed rises, and then falls, with no dip in between, but for a bend so sharp that all the way would crawl.
    """

    def __init__(self, robot: Robot, path: Sequence[Array], speed: float) -> None:
        points = np.array(path)
        points = points[np.append(True, np.linalg.norm(np.diff(points, axis=0), axis=1) > _TINY)]
        self.end, self.duration = points[-1], 0.0
        if len(points) == 1:
            return
        if len(points) == 2:
            points = np.linspace(points[0], points[1], 3)
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        self._places = np.append(0.0, steps.cumsum())
        self._curve = CubicSpline(self._places, points)
        slope, bend = (np.abs(self._curve(self._places, order)) + _TINY for order in (1, 2))
        most = _ACCELERATION * robot.max_acceleration
        top = np.minimum(speed * robot.max_velocity / slope, np.sqrt(most / bend)).min(axis=1)
        top = _widened(top, self._places)
        push = (most / slope).min(axis=1)
        gains = 2 * steps * np.minimum(push[1:], push[:-1])
        top[0] = top[-1] = 0.0
        for k, gain in enumerate(gains):
            top[k + 1] = min(top[k + 1], math.sqrt(top[k] ** 2 + gain))
        for k in reversed(range(len(gains))):
            top[k] = min(top[k], math.sqrt(top[k + 1] ** 2 + gains[k]))
        speeds = _with_few_dips(top, steps)
        speeds = np.minimum(speeds, np.quantile(speeds[1:-1], _CRUISING))
        stamps = _times(speeds, steps)
        # Blurred in time, since a step in acceleration makes the controller ring.
        blur = np.hanning(round(_EASING / _STEP))
        rates = np.convolve(np.interp(np.linspace(0, stamps[-1], int(stamps[-1] / _STEP) + 3), stamps, speeds), blur)
        self._speeds = rates * (self._places[-1] / (rates.sum() * _STEP))
        self._times = _STEP * np.arange(len(rates))
        self._gone = (self._speeds.cumsum() - self._speeds / 2) * _STEP
        self.duration = float(self._times[-1])

    def at(self, seconds: float) -> tuple[Array, Array]:
        """The joints' positions and velocities."""
        if seconds >= self.duration:
            return self.end, np.zeros(len(self.end))
        place = np.interp(seconds, self._times, self._gone)
        return self._curve(place), self._curve(place, 1) * np.interp(seconds, self._times, self._speeds)


class PathClock:
    """A trajectory's own time, which slows as the arm falls behind, and stands while the arm is held."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory, self.seconds, self._rate = trajectory, 0.0, 1.0

    def advance(self, seconds: float, q: Array, age: float) -> tuple[Array, Array]:
        """The positions and velocities to command after `seconds` more, for an arm that was at q `age` s before."""
        self.seconds += self._rate * seconds
        behind = float(np.abs(self.trajectory.at(max(self.seconds - self._rate * age, 0.0))[0] - q).max())
        allowed = (_LEFT_BEHIND - behind) / (_LEFT_BEHIND - _ON_TIME)
        self._rate = max(min(allowed, self._rate + _RESUMING * seconds, 1.0), 0.0)
        position, velocity = self.trajectory.at(self.seconds)
        return position, self._rate * velocity


def _widened(top: Array, places: Array) -> Array:
    """Each limit, held for as long as the blur in time lasts, which would else lift the speed in a sharp bend."""
    reach, widened = top * _EASING / 2, top.copy()
    for first, last, speed in zip(*places.searchsorted((places - reach, places + reach)), top, strict=True):
        widened[first:last] = np.minimum(widened[first:last], speed)
    return widened


def _times(speeds: Array, steps: Array) -> Array:
    return np.append(0.0, (2 * steps / (speeds[1:] + speeds[:-1])).cumsum())


def _with_few_dips(top: Array, steps: Array) -> Array:
    """The fastest speeds below `top` that rise and fall once, or else such on either side of its deepest valley."""
    hull = np.minimum(np.maximum.accumulate(top), np.maximum.accumulate(top[::-1])[::-1])
    if (top == hull).all():
        return top
    peaks = np.flatnonzero((top[1:-1] > top[:-2]) & (top[1:-1] >= top[2:])) + 1
    choices = [_falling_from(top, peak) for peak in peaks.tolist() or [int(top.argmax())]]
    speeds = min(choices, key=lambda speeds: _times(speeds, steps)[-1])
    if _times(speeds, steps)[-1] <= _DAWDLING * _times(top, steps)[-1]:
        return speeds
    bend = 1 + int((top[1:-1] / hull[1:-1]).argmin())
    return np.append(_with_few_dips(top[: bend + 1], steps[:bend]), _with_few_dips(top[bend:], steps[bend:])[1:])


def _falling_from(speeds: Array, peak: int) -> Array:
    return np.append(np.minimum.accumulate(speeds[peak::-1])[:0:-1], np.minimum.accumulate(speeds[peak:]))
