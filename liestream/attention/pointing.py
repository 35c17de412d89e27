"""Pointing at something excites it, and what is excited enough is selected."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from liestream.messages import Array, Gesture

_SLACK, _CONE = 6.0, 0.07  # the beam's half-width: pixels at the fingertip, and radians from there on
_SHADOW = 0.7  # the share of the beam that a thing takes from those behind it
_ABREAST = 20.0  # pixels along the beam within which neither of two things is behind the other
_ENOUGH, _LEAD = 0.4, 1.6  # the least excitation, and how many times the runner-up's
_LONGEST_STEP = 0.25  # of the dwell, so that one picture after a gap selects nothing


class Excitation:
    """Each thing's `levels` entry, from 0 to 1, follows how squarely it is pointed at, `dwell` seconds behind."""

    def __init__(self, dwell: float) -> None:
        self.levels: dict[int, float] = {}
        self._dwell = dwell

    def step(self, seconds: float, hands: Iterable[Gesture], places: Mapping[int, Array]) -> int | None:
        """Lets time pass with things at pixel `places`. Gives the key of the one that stands out, if one does."""
        lit = dict.fromkeys(places, 0.0)
        for hand in hands:
            if hand.kind == "point":
                for key, share in _beam(hand, places).items():
                    lit[key] = max(lit[key], share)
        kept = math.exp(-max(seconds, 0) / self._dwell)
        self.levels = {key: kept * self.levels.get(key, 0) + min(1 - kept, _LONGEST_STEP) * lit[key] for key in lit}
        first, second = [*sorted(self.levels.values(), reverse=True), 0, 0][:2]
        return max(self.levels, key=self.levels.__getitem__) if first >= max(_ENOUGH, _LEAD * second) else None


def _beam(hand: Gesture, places: Mapping[int, Array]) -> dict[int, float]:
    offsets = np.reshape(list(places.values()), (-1, 2)) - hand.place
    along = np.maximum(offsets @ hand.direction, 0)
    aside = np.linalg.norm(offsets - along[:, None] * hand.direction, axis=1)
    hits = np.exp(-0.5 * (aside / (_SLACK + _CONE * along)) ** 2)
    behind = along[:, None] > along + _ABREAST
    shares = hand.probabilities[0] * hits * np.prod(1 - _SHADOW * hits * behind, axis=1)
    return dict(zip(places, shares.tolist(), strict=True))
