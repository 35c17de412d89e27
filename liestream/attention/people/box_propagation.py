"""Propagates a person's box from one frame to the next by optical flow."""

from collections import deque

import numpy as np

from liestream.attention.boxes import centres, sides
from liestream.attention.optical_flow import Flow
from liestream.messages import Array

_WALKING = 0.15  # heights of the body a second
_TRUNK = np.array([0.0, -0.08])  # the rigid part of a body lies above its middle, since the legs swing


def propagate(box: Array, velocity: Array | None, flow: Flow, occluded: bool) -> tuple[Array, Array]:
    """The box's shift relative to the scene in pixels, and its new velocity in pixels a second.

    A variant of median flow (Kalal, Mikolajczyk and Matas, ICPR 2010): the weighted median of the flow in the box is
    blended with a constant-velocity prediction. Without usable points, the box coasts.
    """
    centre, size = centres(box), sides(box)
    (x, y), reach = flow.points.T, np.maximum(size * (0.7, 0.65), flow.spacing)
    near = np.flatnonzero((np.abs(x - centre[0]) < reach[0]) & (np.abs(y - centre[1]) < reach[1]))
    offsets, shifts, moving = flow.points[near] - centre, flow.shifts[near] - flow.ego[near], flow.moving[near]
    expected = np.zeros(2) if velocity is None else velocity * flow.seconds

    def misfit(shift: Array) -> Array:
        leeway = 0.03 * size[1] + 0.5 * np.linalg.norm(shift)
        return np.asarray(((shifts - shift) ** 2).sum(axis=1) / leeway**2)

    # In the box of a walking person, still points are the background or an occluder.
    walking = velocity is None or np.linalg.norm(velocity) > _WALKING * size[1]
    weights = np.exp(-((offsets / np.maximum(size / 2, flow.spacing)) ** 2) @ (1.5, 1.0))
    weights *= np.where(moving, 1, 0.02 if walking else 0.25) / (1 if velocity is None else 1 + misfit(expected))
    if occluded and walking and velocity is not None:  # the box must not stick to the edge of what hides them
        weights *= moving * np.exp(-2 * misfit(expected))
    if weights.sum() < 0.02:
        return expected, expected / flow.seconds
    measured = np.array([_weighted_median(values, weights) for values in shifts.T])
    if velocity is None:
        return measured, measured / flow.seconds
    shift = expected + (measured - expected) * weights.sum() / (weights.sum() + 0.3)
    # Summed shifts drift, so the box is also drawn towards the points that travel with it.
    along = moving * np.exp(-misfit(shift)) * (not occluded)
    pull = min(4 * float(np.linalg.norm(shift)) / size[1], 0.25) * np.array([1.0, 0.5])
    nudge = pull * (along @ (offsets - _TRUNK * size)) / (along.sum() + 3)
    return shift + nudge, (expected + 0.35 * (shift - expected)) / flow.seconds


class Perspective:
    """The regression `slope` of people's height on their row in the image, both in pixels."""

    def __init__(self) -> None:
        self.slope = 0.0
        self._seen: deque[tuple[float, float]] = deque(maxlen=500)

    def learn(self, boxes: Array) -> None:
        """The slope stays 0 unless the two correlate by more than 0.7, as they do on a level floor."""
        self._seen.extend(zip(centres(boxes)[:, 1], sides(boxes)[:, 1], strict=True))
        if len(self._seen) >= 8:
            (rows, both), (_, heights) = np.cov(np.array(self._seen).T)
            self.slope = min(both / rows, 1.0) if both > 0.7 * np.sqrt(rows * heights) + 1e-9 else 0.0


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
