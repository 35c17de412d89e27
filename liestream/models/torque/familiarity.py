"""Novelty detection: how close a state is to the training data."""

import math
from typing import Self

import numpy as np

from liestream.lie import Array

_LANDMARKS = 400
_NEAR = 0.15  # standard deviations of each input
MIN_SCALE = 0.1  # an input that hardly varied is not magnified: a standing arm yields a little when it is pushed


class Familiarity:
    """exp(-max(d / radius - 1, 0)^2), where d is the distance of state / scale from the nearest landmark."""

    def __init__(self, landmarks: Array, scale: Array, radius: float) -> None:
        self.landmarks, self.scale, self.radius = landmarks, scale, radius
        self._half_squares = (landmarks**2).sum(axis=1) / 2

    @classmethod
    def of(cls, states: Array) -> Self:
        """Covers the states with landmarks by farthest-point sampling."""
        scale = np.maximum(states.std(axis=0), MIN_SCALE) * math.sqrt(states.shape[1])
        points = states[:: -(-len(states) // 10_000)] / scale
        chosen: list[Array] = []
        distances = np.full(len(points), np.inf)
        while len(chosen) < _LANDMARKS and distances.max() > _NEAR / 2:
            chosen.append(points[distances.argmax()])
            distances = np.minimum(distances, np.linalg.norm(points - chosen[-1], axis=1))
        return cls(np.array(chosen), scale, max(_NEAR, float(distances.max())))

    def __call__(self, inputs: Array) -> float:
        """For the network's inputs at one tick, which begin with the state."""
        point = inputs[: len(self.scale)] / self.scale
        excess = self._half_squares - self.landmarks.dot(point)
        square = point.dot(point) + 2 * excess[excess.argmin()]
        return math.exp(-(max(math.sqrt(max(square, 0.0)) / self.radius - 1, 0.0) ** 2))
