"""Relaxed avoidance: obstacles bend the path to a goal before they block it, but never outweigh the goal.

A variant of the relaxed control in Behnisch, Task Level Motion Planning, Bielefeld, 2012.
"""

import math
from collections.abc import Sequence

import numpy as np

from liestream.messages import Array
from liestream.motion.tasks.task import Rows

INFLUENCE = 0.2  # m before a margin at which the push begins
_STRENGTH = 3.0  # rad/s of push at the margin, for a distance gradient of 1 m/rad
_SMOOTHING = 0.08  # s, since nearest points jump
_DOMINANCE = 0.8  # the bend is at most this share of the goal's own rate, so the two never cancel


class Relaxation:
    """`push` is the joint velocity away from nearby obstacles: a repulsive potential field, low-pass filtered."""

    def __init__(self, dof: int, interval: float) -> None:
        self.push, self._share = np.zeros(dof), min(interval / _SMOOTHING, 1.0)

    def update(self, avoided: Sequence[Rows], relax: float) -> None:
        """Moves `push` towards -relax strength sum clip(1 + e / INFLUENCE, 0, 1) J, over the rows e, J of `avoided`."""
        push = 0.0 * self.push
        for rows in avoided:
            push -= np.clip(1.0 + rows.error / INFLUENCE, 0.0, 1.0).dot(rows.jacobian)
        self.push = self.push + self._share * (relax * _STRENGTH * push - self.push)

    def bent(self, jacobian: Array, rate: Array) -> Array:
        """A goal's `rate` plus the part of J push that is perpendicular to it, so the error shrinks no slower."""
        bend, squared = jacobian.dot(self.push), float(rate.dot(rate))
        if squared:
            bend -= rate * (bend.dot(rate) / squared)
        size, most = math.hypot(*bend.tolist()), _DOMINANCE * math.sqrt(squared)
        bent: Array = rate + (bend if size <= most else bend * (most / size))
        return bent
