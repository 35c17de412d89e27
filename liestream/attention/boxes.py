"""Arithmetic on N x 4 boxes: left, top, right, bottom, in pixels."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array


def stacked(boxes: Iterable[Array]) -> Array:
    """The boxes as an N x 4 array, even if there are none."""
    return np.array(list(boxes), float).reshape(-1, 4)


def sides(boxes: Array) -> Array:
    """Widths and heights."""
    return boxes[..., 2:] - boxes[..., :2]


def centres(boxes: Array) -> Array:
    """The centre points."""
    return (boxes[..., 2:] + boxes[..., :2]) / 2


def areas(boxes: Array) -> Array:
    """The areas, kept just above zero so that they can be divided by."""
    return np.asarray(np.maximum(np.maximum(sides(boxes), 0).prod(axis=-1), 1e-9))


def around(centre: Array, size: Array) -> Array:
    """The boxes with these centres, widths and heights."""
    return np.concatenate([centre - size / 2, centre + size / 2], axis=-1)


def clipped(boxes: Array, size: tuple[int, int]) -> Array:
    """The boxes, clipped to a frame of this width and height."""
    return np.asarray(np.clip(boxes, 0, size + size))


def covered(boxes: Array, others: Array) -> Array:
    """N x M: the share of each box that lies in each of the others."""
    return _intersections(boxes, others) / areas(boxes)[:, None]


def overlaps(boxes: Array, others: Array) -> Array:
    """N x M: intersection over union."""
    shared = _intersections(boxes, others)
    return shared / (areas(boxes)[:, None] + areas(others) - shared)


def within(points: Array, boxes: Array) -> NDArray[np.bool_]:
    """Which of N x 2 points lie in any of the boxes."""
    inside = (points[:, None] >= boxes[:, :2]) & (points[:, None] <= boxes[:, 2:])
    return np.asarray(np.any(inside.all(axis=2), axis=1))


def _intersections(boxes: Array, others: Array) -> Array:
    extent = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return np.asarray(np.maximum(extent, 0).prod(axis=-1))
