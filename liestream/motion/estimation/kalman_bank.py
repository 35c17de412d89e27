"""A bank of Kalman filters (Kalman, 1960), each with its own model of the target's motion and its own bandwidth.

    dx/dt = A x + noise,  z = x[0] + noise,  K = P[:, 0] / (P[0, 0] + r),  x += K (z - x[0])

One gain serves all six coordinates.
"""

from collections import deque

import numpy as np

from liestream.messages import Array
from liestream.motion.estimation.motion_models import STATES, MotionModels

_HISTORY = 64  # past states, which span a horizon of 0.25 s at up to 250 frames a second
_MODELS = MotionModels()


class KalmanBank:
    """Tracks six coordinates with every filter, starting at rest at `coordinates` at the time `time` (seconds)."""

    size = _MODELS.count

    def __init__(self, time: float, coordinates: Array) -> None:
        states = np.zeros((self.size, STATES, 6))
        states[:, 0] = coordinates
        self._history = deque([(time, states)], maxlen=_HISTORY)
        self._covariance = _MODELS.start
        self._gain = np.zeros((self.size, STATES, 1))

    def at(self, time: float) -> Array:
        """Each filter's coordinates and their derivatives at `time`, filters x STATES x 6."""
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
        self._covariance = self._covariance + _MODELS.unknown_velocity

    def shift(self, offset: Array) -> None:
        """Moves the whole track, past included, and keeps its motion."""
        for _, states in self._history:
            states[:, 0] += offset
