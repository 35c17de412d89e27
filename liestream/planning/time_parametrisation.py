"""Time parametrisation of a geometric path, and a clock that slows the trajectory when the arm falls behind."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from liestream.messages import Array
from liestream.robots.robot import Robot

_ACCELERATION = 0.3  # share of the limits, along the path and again across it
_CRUISING = 0.5  # the quantile at which short bursts of velocity are cut off
_MAX_SLOWDOWN = 1.6  # by which a profile with a single peak may take longer than the time-optimal one
_STEP, _SMOOTHING = 0.005, 0.5  # s
_TINY = 1e-9
_ON_TIME, _LEFT_BEHIND = 0.04, 0.12  # rad or m, of the joint that lags most
_RESUMING = 2.0  # of the clock's rate, a second


class Trajectory:
    """A motion along a densely sampled path q(s), from rest to rest, at `speed`, a share of the velocity limits.

        ds/dt <= min(velocity / |q'|, sqrt(acceleration / |q''|)),  |d²s/dt²| <= acceleration / |q'|

    A forward and a backward pass apply these, in a simplified form of time-optimal path parametrisation (Bobrow,
    Dubowsky and Gibson, IJRR, 1985). The profile is then cut to a single peak, unless a sharp bend would make all of it
    slow, and smoothed.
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
        self._arc_lengths = np.append(0.0, steps.cumsum())
        self._curve = CubicSpline(self._arc_lengths, points)
        tangent, curvature = (np.abs(self._curve(self._arc_lengths, order)) + _TINY for order in (1, 2))
        most = _ACCELERATION * robot.max_acceleration
        caps = np.minimum(speed * robot.max_velocity / tangent, np.sqrt(most / curvature)).min(axis=1)
        caps = _widened(caps, self._arc_lengths)
        accelerations = (most / tangent).min(axis=1)
        gains = 2 * steps * np.minimum(accelerations[1:], accelerations[:-1])
        caps[0] = caps[-1] = 0.0
        for k, gain in enumerate(gains):
            caps[k + 1] = min(caps[k + 1], math.sqrt(caps[k] ** 2 + gain))
        for k in reversed(range(len(gains))):
            caps[k] = min(caps[k], math.sqrt(caps[k + 1] ** 2 + gains[k]))
        velocities = _unimodal(caps, steps)
        velocities = np.minimum(velocities, np.quantile(velocities[1:-1], _CRUISING))
        stamps = _times(velocities, steps)
        # Smoothed in time, since a step in acceleration makes the controller ring.
        window = np.hanning(round(_SMOOTHING / _STEP))
        grid = np.linspace(0, stamps[-1], int(stamps[-1] / _STEP) + 3)
        rates = np.convolve(np.interp(grid, stamps, velocities), window)
        self._velocities = rates * (self._arc_lengths[-1] / (rates.sum() * _STEP))
        self._times = _STEP * np.arange(len(rates))
        self._distances = (self._velocities.cumsum() - self._velocities / 2) * _STEP
        self.duration = float(self._times[-1])

    def at(self, seconds: float) -> tuple[Array, Array]:
        """The joints' positions and velocities."""
        if seconds >= self.duration:
            return self.end, np.zeros(len(self.end))
        arc_length = np.interp(seconds, self._times, self._distances)
        return self._curve(arc_length), self._curve(arc_length, 1) * np.interp(seconds, self._times, self._velocities)


class PathClock:
    """Time scaling: a trajectory's own time, which slows as the arm falls behind, and stops while the arm is held."""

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


def _widened(caps: Array, arc_lengths: Array) -> Array:
    """Holds each cap for the length of the smoothing window, which would otherwise raise it in a sharp bend."""
    reach, widened = caps * _SMOOTHING / 2, caps.copy()
    firsts, lasts = arc_lengths.searchsorted((arc_lengths - reach, arc_lengths + reach))
    for first, last, cap in zip(firsts, lasts, caps, strict=True):
        widened[first:last] = np.minimum(widened[first:last], cap)
    return widened


def _times(velocities: Array, steps: Array) -> Array:
    return np.append(0.0, (2 * steps / (velocities[1:] + velocities[:-1])).cumsum())


def _unimodal(caps: Array, steps: Array) -> Array:
    """The fastest profile below `caps` that rises and falls once, or else one on each side of its deepest valley."""
    hull = np.minimum(np.maximum.accumulate(caps), np.maximum.accumulate(caps[::-1])[::-1])
    if (caps == hull).all():
        return caps
    peaks = np.flatnonzero((caps[1:-1] > caps[:-2]) & (caps[1:-1] >= caps[2:])) + 1
    choices = [_falling_from(caps, peak) for peak in peaks.tolist() or [int(caps.argmax())]]
    velocities = min(choices, key=lambda velocities: _times(velocities, steps)[-1])
    if _times(velocities, steps)[-1] <= _MAX_SLOWDOWN * _times(caps, steps)[-1]:
        return velocities
    valley = 1 + int((caps[1:-1] / hull[1:-1]).argmin())
    return np.append(_unimodal(caps[: valley + 1], steps[:valley]), _unimodal(caps[valley:], steps[valley:])[1:])


def _falling_from(velocities: Array, peak: int) -> Array:
    return np.append(np.minimum.accumulate(velocities[peak::-1])[:0:-1], np.minimum.accumulate(velocities[peak:]))
