"""A bank of Kalman filters (Kalman, 1960), each with its own model of the target's motion and its own bandwidth.

    dx/dt = A x + noise,  z = x[0] + noise,  K = P[:, 0] / (P[0, 0] + r),  x += K (z - x[0])

A bandwidth sets the ratio of process noise to measurement noise. Neither noise need be known, and one gain serves all
six coordinates.
"""

import math
from collections import deque

import numpy as np

from liestream.messages import Array

_STATES = 4  # a coordinate and its first three derivatives
_BANDWIDTHS = (1.0, 6.0, 11.0, 18.0, 30.0, 50.0, 100.0)  # rad/s, from standing still to the Nyquist rate at 30 Hz
_NOMINAL_PERIOD = 1 / 30  # the bandwidths are exact at this frame period
_FIRST_BANDWIDTH = 50.0  # even a slow filter must soon learn a velocity that was there from the start
_UNKNOWN_VELOCITY = np.diag([1e2, 1e5, 0.0, 0.0])  # in measurement variances: enough to outweigh all history
_TERMS = 24  # of the power series
_LONGEST_SERIES = 0.25  # seconds over which that many terms are exact
_HISTORY = 64  # past states, which span a horizon of 0.25 s at up to 250 frames a second

# The rate of the highest derivative is noise minus these multiples of the states, the position first.
_DYNAMICS: tuple[tuple[float, ...], ...] = (
    (0, 0),  # constant velocity
    (0, 5),  # comes to rest
    *((0, rate**2, 0.05 * rate) for rate in (1.0, 2.2, 3.5, 5.0, 7.5)),  # oscillates, in rad/s, barely damped
    *((0, 0, rate**2, 0.05 * rate) for rate in (1.2, 2.5, 4.0, 6.0, 9.0)),  # oscillates about a drift
)


class _Models:
    """The exact transition and process noise of every filter, as power series in the time step."""

    def __init__(self) -> None:
        pairs = [(feedback, bandwidth) for feedback in _DYNAMICS for bandwidth in _BANDWIDTHS]
        self.count = len(pairs)
        self.start = np.zeros((self.count, _STATES, _STATES))
        system, noise_input = np.zeros_like(self.start), np.zeros((self.count, _STATES, 1))
        for i, (feedback, bandwidth) in enumerate(pairs):
            order = len(feedback)
            system[i, :order, :order] = np.eye(order, k=1)
            system[i, order - 1, :order] -= feedback
            noise_input[i, order - 1] = bandwidth**order * math.sqrt(_NOMINAL_PERIOD)
            self.start[i, :order, :order] = np.diag(bandwidth ** (2.0 * np.arange(order)))
            self.start[i, 1, 1] = max(bandwidth, _FIRST_BANDWIDTH) ** 2
        transition = [np.broadcast_to(np.eye(_STATES), system.shape)]
        noise = [np.zeros_like(system), noise_input @ noise_input.mT]
        for k in range(1, _TERMS):
            transition.append(system @ transition[-1] / k)
            noise.append((system @ noise[-1] + noise[-1] @ system.mT) / (k + 1))
        self._transition = np.reshape(transition, (_TERMS, -1))
        self._noise = np.reshape(noise[:_TERMS], (_TERMS, -1))
        self._powers = np.arange(_TERMS, dtype=np.float64)

    def transition(self, seconds: float) -> Array:
        if abs(seconds) > _LONGEST_SERIES:
            half = self.transition(seconds / 2)
            return half @ half
        return self._sum(self._transition, seconds)

    def noise(self, seconds: float) -> Array:
        if seconds > _LONGEST_SERIES:
            half, step = self.noise(seconds / 2), self.transition(seconds / 2)
            return step @ half @ step.mT + half
        return self._sum(self._noise, seconds)

    def _sum(self, series: Array, seconds: float) -> Array:
        total: Array = seconds**self._powers @ series
        return total.reshape(self.start.shape)


_MODELS = _Models()


class KalmanBank:
    """Tracks six coordinates with every filter, starting at rest at `coordinates` at the time `time` (seconds)."""

    size = _MODELS.count

    def __init__(self, time: float, coordinates: Array) -> None:
        states = np.zeros((self.size, _STATES, 6))
        states[:, 0] = coordinates
        self._history = deque([(time, states)], maxlen=_HISTORY)
        self._covariance = _MODELS.start
        self._gain = np.zeros((self.size, _STATES, 1))

    def at(self, time: float) -> Array:
        """Each filter's coordinates and their derivatives at `time`, filters x 4 x 6."""
        then, states = self._history[-1]
        return _MODELS.transition(time - then) @ states

    def predicted(self, time: float, horizon: float) -> Array:
        """The coordinates that each filter predicted for `time` about `horizon` seconds before it, filters x 6."""
        then, states = min(self._history, key=lambda entry: abs(time - horizon - entry[0]))
        return (_MODELS.transition(time - then)[:, :1] @ states)[:, 0]

    def sensitivity(self, horizon: float) -> Array:
        """How far each filter moves its prediction, `horizon` seconds ahead, for an innovation of one."""
        moved = (_MODELS.transition(horizon) @ self._gain)[:, :2, 0]
        return np.hypot(moved[:, 0], horizon * moved[:, 1])

    def correct(self, time: float, coordinates: Array, variance: float) -> Array:
        """Takes a measurement whose `variance` is 1 if usual, and returns each filter's innovation, filters x 6."""
        then, states = self._history[-1]
        step = _MODELS.transition(time - then)
        states = step @ states
        covariance = step @ self._covariance @ step.mT + _MODELS.noise(time - then)
        innovation: Array = coordinates - states[:, 0]
        self._gain = covariance[:, :, :1] / (covariance[:, :1, :1] + variance)
        covariance -= self._gain * covariance[:, :1]
        self._covariance = (covariance + covariance.mT) / 2
        self._history.append((time, states + self._gain * innovation[:, None]))
        return innovation

    def forget_velocity(self) -> None:
        """Makes every filter, however slow, take its position and velocity from the next two measurements."""
        self._covariance = self._covariance + _UNKNOWN_VELOCITY

    def shift(self, offset: Array) -> None:
        """Moves the whole track, past included, and keeps its motion."""
        for _, states in self._history:
            states[:, 0] += offset
