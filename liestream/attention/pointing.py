"""Selects the object that a hand points at, by accumulating evidence over time."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from liestream.messages import Array, Gesture

_SLACK, _CONE = 6.0, 0.07  # the beam's half-width: pixels at the fingertip, and radians from there on
_OCCLUSION = 0.7  # the share of the beam that an object takes from those behind it
_ABREAST = 20.0  # pixels along the beam within which neither of two objects is behind the other
_MIN_LEVEL, _LEAD = 0.4, 1.6  # the least excitation, and how many times the runner-up's
_MAX_STEP = 0.25  # of the dwell, so that one frame after a gap selects nothing


class Excitation:
    """A leaky integrator for each object: level = k level + min(1 - k, 0.25) hit, with k = exp(-dt / dwell).

    `hit`, from 0 to 1, is a Gaussian of the distance from the pointing ray, reduced by the objects in front.
    """

    def __init__(self, dwell: float) -> None:
        self.levels: dict[int, float] = {}
        self._dwell = dwell

    def step(self, seconds: float, hands: Iterable[Gesture], places: Mapping[int, Array]) -> int | None:
        """Advances by `seconds`, with objects at the pixels `places`. Returns the key of a clear winner, or None."""
        hit = dict.fromkeys(places, 0.0)
        for hand in hands:
            if hand.kind == "point":
                for key, share in _beam(hand, places).items():
                    hit[key] = max(hit[key], share)
        kept = math.exp(-max(seconds, 0) / self._dwell)
        self.levels = {key: kept * self.levels.get(key, 0) + min(1 - kept, _MAX_STEP) * hit[key] for key in hit}
        first, second = [*sorted(self.levels.values(), reverse=True), 0, 0][:2]
        return max(self.levels, key=self.levels.__getitem__) if first >= max(_MIN_LEVEL, _LEAD * second) else None


def _beam(hand: Gesture, places: Mapping[int, Array]) -> dict[int, float]:
    offsets = np.reshape(list(places.values()), (-1, 2)) - hand.place
    along = np.maximum(offsets @ hand.direction, 0)
    aside = np.linalg.norm(offsets - along[:, None] * hand.direction, axis=1)
    hits = np.exp(-0.5 * (aside / (_SLACK + _CONE * along)) ** 2)
    behind = along[:, None] > along + _ABREAST
    shares = hand.probabilities[0] * hits * np.prod(1 - _OCCLUSION * hits * behind, axis=1)
    return dict(zip(places, shares.tolist(), strict=True))
