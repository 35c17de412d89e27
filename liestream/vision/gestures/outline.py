"""Shape features of a hand's contour, which are invariant to scale, rotation and handedness."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from liestream.messages import Array, Image

_RINGS = np.array([1.3, 1.6, 1.9, 2.2, 2.6, 3.0])  # palm radii from the palm
_SLICES = np.array([0.25, 0.5, 0.8, 1.1, 1.5, 2.0, 2.5, 3.0])  # palm radii back from the tip
_ARC = np.linspace(-2.0, 2.0, 120)  # rad about the hand's direction, which leaves out the arm
_ACROSS = np.linspace(-3, 3, 90)
_TIPWARD = 0.07  # pixels of radius that a circle may give up for each pixel nearer the tip: a sleeve can be wider
_LEAST_PALM = 5.0  # pixels of radius
FEATURES = 2 * len(_RINGS) + 2 * len(_SLICES) + 6


@dataclass(frozen=True, eq=False)
class Outline:
    """In pixels: the `palm`, the farthest finger's `tip` and unit axis, and the middle of the widest `gap`."""

    features: Array
    palm: Array
    tip: Array
    finger: Array
    gap: Array
    box: Array


def outline_of(mask: Image) -> Outline | None:
    """Measures a region that touches the border. None if no hand could be wholly in view in it."""
    height, width = mask.shape
    contour = max(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len, default=None)
    if contour is None:
        return None
    rim = contour[:, 0].astype(np.float64)
    outside = (rim.min(axis=1) <= 1) | (rim[:, 0] >= width - 2) | (rim[:, 1] >= height - 2)
    if outside.all() or not outside.any():
        return None
    entry = rim[outside].mean(axis=0)
    farthest = int(np.argmax(_lengths(rim - entry) * ~outside))
    tip = rim[farthest]
    depth = cv2.distanceTransform(np.pad(mask, 1), cv2.DIST_L2, 5)[1:-1, 1:-1]
    pixels = np.asarray(cv2.findNonZero(mask), np.int32).reshape(-1, 2)
    depths = depth[pixels[:, 1], pixels[:, 0]]
    best = int(np.argmax(depths - _TIPWARD * _lengths(pixels - tip)))
    palm, radius = pixels[best].astype(np.float64), float(depths[best])
    if radius < _LEAST_PALM or min(*tip, width - 1 - tip[0], height - 1 - tip[1]) <= 2:
        return None

    ahead, reach = _unit(tip - palm), float(np.linalg.norm(tip - palm)) / radius
    arc = np.arctan2(ahead[1], ahead[0]) + _ARC
    rings = _sampled(mask, palm + radius * _RINGS[:, None, None] * np.stack([np.cos(arc), np.sin(arc)], axis=1))
    across = _ACROSS[:, None] * (-ahead[1], ahead[0])
    slices = _sampled(mask, tip + radius * (across - _SLICES[:, None, None] * ahead))
    spans = [np.ptp(np.flatnonzero(row)) / len(row) if row.any() else 0 for row in slices]

    rim = np.roll(rim, len(rim) // 2 - farthest, axis=0)
    front = rim[((rim - palm) @ _unit(palm - entry) > -radius) & (_lengths(rim - palm) < (reach + 1) * radius)]
    if len(front) < 8:
        return None
    polygon = front.astype(np.float32)
    defects, gap = _convexity_defects(front)
    solidity = cv2.contourArea(polygon) / max(cv2.contourArea(cv2.convexHull(polygon)), 1)
    whole = [reach, solidity, cv2.arcLength(polygon, True) / radius, *(defects / radius)]
    crossings = np.count_nonzero(np.diff(rings, axis=1), axis=1)
    features = np.concatenate([rings.mean(axis=1), crossings, slices.mean(axis=1), spans, whole])
    box = np.concatenate([rim.min(axis=0), rim.max(axis=0) + 1])
    return Outline(features, palm, *_finger(pixels, tip, ahead, radius), gap, box)


def _finger(pixels: Any, tip: Array, ahead: Array, radius: float) -> tuple[Array, Array]:
    """The end and the axis of the thin stretch at the tip."""
    away = _lengths(pixels - tip)
    widths = np.bincount((away / 2).astype(int))  # of rings about the tip, two pixels apart
    first = int(0.35 * radius) + 1
    wider = np.flatnonzero(widths[first:] > 1.35 * widths[1 : first + 1].max(initial=1) + 2)
    finger = pixels[away <= max(2 * (first + (wider[0] if len(wider) else 0)) - 1, 3)]
    middle = finger.mean(axis=0)
    axis = np.linalg.eigh((finger - middle).T @ (finger - middle))[1][:, 1]
    axis = axis if axis @ ahead > 0 else -axis
    return middle + np.max((finger - middle) @ axis) * axis, axis


def _convexity_defects(rim: Array) -> tuple[Array, Array]:
    """The depths of the three deepest convexity defects of a contour, and the middle of the largest."""
    corners = np.sort(cv2.convexHull(rim.astype(np.float32), returnPoints=False).ravel()).tolist()
    depths, mouth, largest = [0.0, 0.0, 0.0], rim.mean(axis=0), 0.0
    for start, end in pairwise(corners):
        if end - start > 3:
            along = _unit(rim[end] - rim[start])
            below = np.abs((rim[start:end] - rim[start]) @ (-along[1], along[0]))
            depths.append(float(below.max()))
            if below.sum() > largest:
                mouth, largest = (rim[start] + rim[end] + rim[start + int(below.argmax())]) / 3, float(below.sum())
    return np.sort(depths)[:-4:-1], mouth


def _sampled(mask: Image, places: Array) -> Any:
    x, y = np.moveaxis(np.rint(places).astype(int), -1, 0)
    return mask[y.clip(0, mask.shape[0] - 1), x.clip(0, mask.shape[1] - 1)] > 0


def _lengths(vectors: Any) -> Any:
    return np.hypot(vectors[:, 0], vectors[:, 1])


def _unit(vector: Array) -> Array:
    return vector / max(float(np.linalg.norm(vector)), 1e-9)
