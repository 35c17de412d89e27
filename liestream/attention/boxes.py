"""Arithmetic on N x 4 boxes: left, top, right, bottom, in pixels."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array


def stacked(boxes: Iterable[Array]) -> Array:
    """N x 4, also for none."""
    return np.array(list(boxes), float).reshape(-1, 4)


def sides(boxes: Array) -> Array:
    """Widths and heights."""
    return boxes[..., 2:] - boxes[..., :2]


def centres(boxes: Array) -> Array:
    """The middles."""
    return (boxes[..., 2:] + boxes[..., :2]) / 2


def areas(boxes: Array) -> Array:
    """Never quite zero, so that one may divide by them."""
    return np.asarray(np.maximum(np.maximum(sides(boxes), 0).prod(axis=-1), 1e-9))


def around(centre: Array, size: Array) -> Array:
    """The boxes of these middles, widths and heights."""
    return np.concatenate([centre - size / 2, centre + size / 2], axis=-1)


def clipped(boxes: Array, size: tuple[int, int]) -> Array:
    """What lies in a frame of this width and height."""
    return np.asarray(np.clip(boxes, 0, size + size))


def covered(boxes: Array, others: Array) -> Array:
    """N x M: the share of each box that lies in each of the others."""
    return _common(boxes, others) / areas(boxes)[:, None]


def overlaps(boxes: Array, others: Array) -> Array:
    """N x M: intersection over union."""
    common = _common(boxes, others)
    return common / (areas(boxes)[:, None] + areas(others) - common)


def within(points: Array, boxes: Array) -> NDArray[np.bool_]:
    """Which of N x 2 points lie in any of the boxes."""
    inside = (points[:, None] >= boxes[:, :2]) & (points[:, None] <= boxes[:, 2:])
    return np.asarray(np.any(inside.all(axis=2), axis=1))


def _common(boxes: Array, others: Array) -> Array:
    reach = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return np.asarray(np.maximum(reach, 0).prod(axis=-1))
