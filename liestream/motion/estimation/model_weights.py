"""Weights for the Kalman filter bank, from each filter's recent prediction errors."""

import math

import numpy as np

from liestream.messages import Array

# Empirical: fitted to standing, steady, swinging and real hands' motions at 15 to 60 frames a second. Shorter
# times or higher costs of error let noise switch the filters; the reverse is slow to follow a change of motion.
_SMOOTHING = 0.25  # seconds over which squared errors are averaged before their logarithm is taken
_FIRST_MEMORY, _MEMORY = 0.2, 1.2  # seconds over which the error at the horizon is averaged
_COST_OF_NEXT_ERROR, _COST_OF_LATE_ERROR = 2.4, 2.2
# Besides noise, a sensitive filter amplifies the arm's own motion, which wrong stamps or a wrong mount leak into
# measurements. Rotation pays more, since a small turn about the target swings the whole arm.
_COST_OF_SENSITIVITY = np.repeat([5.5, 2.8], 3)
# Errors below these (rad, m) do not matter to a servo, so among filters that stay below them the smoothest wins.
_NEGLIGIBLE = np.reshape([0.07, 1.0], (2, 1, 1)) * np.repeat([3e-4, 5e-5], 3)  # next frame, horizon
_NOISE_SHARE = 0.12  # Nor do errors below this share of the stated variance, such as the steps of a coarse encoder.


class ModelWeights:
    """A weight for each filter along each of six axes: three of rotation, then three of position.

        weight ~ exp(-a log(next error²) - b mean(log(late error²)) - c log(1 + sensitivity))

    A variant of multiple-model adaptive estimation (Magill, 1965). Scoring the late error, at the servo's horizon, and
    not the likelihood alone keeps a filter from winning by following noise that is correlated from frame to frame.
    Logarithms make the weights independent of the scale of noise and motion.
    """

    def __init__(self, filters: int) -> None:
        self.values: Array = np.full((filters, 6), 1 / filters)
        self._age = _FIRST_MEMORY
        self._squares = np.zeros((2, filters, 6))
        self._late_cost = np.zeros((filters, 6))

    def update(self, errors: Array, sensitivity: Array, seconds: float, variances: Array) -> None:
        """`errors` is 2 x filters x 6: of the predictions made one frame and one horizon ago. `seconds` have passed.

        `variances` are those that the measurement states along the six axes.
        """
        self._squares -= math.expm1(-seconds / _SMOOTHING) * (errors * errors - self._squares)
        next_cost, late_cost = np.log(self._squares + _NEGLIGIBLE**2 + _NOISE_SHARE * variances)
        self._age += seconds
        memory = min(_MEMORY, self._age)  # a young track has no past to outweigh its first evidence
        self._late_cost -= math.expm1(-seconds / memory) * (late_cost - self._late_cost)
        costs = _COST_OF_NEXT_ERROR * next_cost + _COST_OF_LATE_ERROR * self._late_cost
        costs += np.log1p(sensitivity)[:, None] * _COST_OF_SENSITIVITY
        weights = np.exp(costs.min(axis=0) - costs)
        self.values = weights / weights.sum(axis=0)
