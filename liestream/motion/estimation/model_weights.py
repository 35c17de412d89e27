"""Decides which filters to believe, by how well each has predicted lately."""

import math

import numpy as np

from liestream.messages import Array

# Fitted to standing, steady, swinging, wandering and jerky motions at 10 to 60 frames a second.
_SMOOTHING = 0.45  # seconds over which squared errors are averaged before their logarithm is taken
_FIRST_MEMORY, _MEMORY = 0.2, 1.2  # seconds over which a filter's record at the horizon is kept
_COST_OF_NEXT_ERROR, _COST_OF_RECORD = 3.0, 4.0
# Besides noise, an eager filter amplifies the arm's own motion, which wrong stamps or a wrong mount leak into
# sightings. Rotation pays more, since a small turn about the target swings the whole arm.
_COST_OF_EAGERNESS = np.repeat([5.5, 2.5], 3)
# Errors below these (rad, m) do not matter to a servo, so among filters that stay below them the calmest wins.
_NEGLIGIBLE = np.reshape([0.07, 1.0], (2, 1, 1)) * np.repeat([3e-4, 5e-5], 3)  # next frame, horizon


class Weights:
    """A weight for each filter along each of six axes: three of rotation, then three of position.

    Judging by the error at the servo's horizon, and not by likelihood alone, keeps a filter from winning by following
    noise that is correlated from frame to frame. Logarithms make the judgement free of the scale of noise and motion.
    """

    def __init__(self, filters: int) -> None:
        self.values: Array = np.full((filters, 6), 1 / filters)
        self._age = _FIRST_MEMORY
        self._squares = np.zeros((2, filters, 6))
        self._record = np.zeros((filters, 6))

    def judge(self, errors: Array, eagerness: Array, seconds: float) -> None:
        """`errors` is 2 x filters x 6: of the predictions made one frame and one horizon ago. `seconds` have passed."""
        self._squares -= math.expm1(-seconds / _SMOOTHING) * (errors * errors - self._squares)
        next_cost, late_cost = np.log(self._squares + _NEGLIGIBLE**2)
        self._age += seconds
        memory = min(_MEMORY, self._age)  # a young track has no past to outweigh its first evidence
        self._record -= math.expm1(-seconds / memory) * (late_cost - self._record)
        costs = _COST_OF_NEXT_ERROR * next_cost + _COST_OF_RECORD * self._record
        costs += np.log1p(eagerness)[:, None] * _COST_OF_EAGERNESS
        weights = np.exp(costs.min(axis=0) - costs)
        self.values = weights / weights.sum(axis=0)
