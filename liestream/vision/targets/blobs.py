"""Finds bright ellipses on a plain, darker background, and measures them to a fraction of a pixel.

A blob's centre is its intensity centroid, and its `axes` are 2 sqrt(M), with M its central second moments.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.messages import Array, Image

_LEAST_AREA = 10  # pixels
_LEAST_CONTRAST = 20  # grey levels
_MOST_BACKGROUND_NOISE = 0.12  # of the contrast
_WORST_OUTLINE = 0.06  # the share of the area that may lie outside the ellipse with the same moments
_SAMPLING_ERROR = 0.005  # pixels that a centre is off without any noise
_SHAPE_ERROR = 0.002  # of the radius, likewise: the lens and the print make no exact ellipse
_THINNEST = 0.15  # width over length


@dataclass(frozen=True, eq=False)
class Blob:
    """An ellipse in pixels: its outline is centre + axes @ (a unit vector), with `axes` symmetric."""

    centre: Array
    axes: Array
    radius: float  # of the circle with the same area
    variance: float  # of each coordinate of the centre
    background: float
    contrast: float


def find_blobs(grey: Image, levels: Sequence[float], least_radius: float = 0.0) -> list[Blob]:
    """The blobs that stand alone at any of the thresholds `levels`."""
    blobs: list[Blob] = []
    smooth = cv2.blur(grey, (3, 3))
    for level in levels:
        for centre, spread in _ellipses(smooth, level, max(_LEAST_AREA, math.pi * least_radius**2)):
            if any(math.dist(centre, blob.centre) < blob.radius for blob in blobs):
                continue
            # Twice, because the threshold that found the blob says little about where its edge is.
            rough = _intensity_moments(grey, centre, spread, strict=False)
            if rough and (blob := _intensity_moments(grey, rough.centre, rough.axes @ rough.axes / 4, strict=True)):
                blobs.append(blob)
    return blobs


def _ellipses(grey: cv2.typing.MatLike, level: float, least_area: float) -> Iterator[tuple[Array, Array]]:
    """The centre and second moments of each bright region that is roughly an ellipse."""
    _, bright = cv2.threshold(grey, level, 255, cv2.THRESH_BINARY)
    outlines, _ = cv2.findContours(bright, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    for outline in outlines:
        if -cv2.contourArea(outline, oriented=True) < least_area / 2:  # holes wind the other way
            continue
        moments = cv2.moments(outline)
        area = moments["m00"]
        xx, xy, yy = moments["mu20"] / area, moments["mu11"] / area, moments["mu02"] / area
        # No shape has more area for its moments than an ellipse.
        if area > 0.95 * 4 * math.pi * math.sqrt(max(xx * yy - xy * xy, 0)):
            yield np.array([moments["m10"], moments["m01"]]) / area, np.array([[xx + 0.5, xy], [xy, yy + 0.5]])


def _intensity_moments(grey: Image, centre: Array, spread: Array, strict: bool) -> Blob | None:
    """The moments of the brightness inside a ring of background around the given ellipse."""
    (xx, xy), (_, yy) = spread.tolist()
    radius = 2 * (xx * yy - xy * xy) ** 0.25
    clearance = 2 + 0.15 * radius  # room for the edge's blur
    half = 2 * np.sqrt([xx, yy])
    if (centre - half < 1).any() or (centre + half > np.array(grey.shape[::-1]) - 2).any():
        return None
    left, top = np.maximum(centre - half - clearance - 2, 0).astype(int)
    right, bottom = (centre + half + clearance + 4).astype(int)
    patch = grey[top:bottom, left:right].astype(np.float64)
    x, y = np.arange(patch.shape[1]) + (left - centre[0]), np.arange(patch.shape[0])[:, None] + (top - centre[1])
    slope_x, slope_y = (np.array([yy * x - xy * y, xx * y - xy * x]) / (4 * (xx * yy - xy * xy))) + 1e-12
    reach = np.sqrt(np.abs(x * slope_x + y * slope_y))  # 1 on the outline
    outside = (reach - 1) * reach / np.hypot(slope_x, slope_y)  # pixels from it
    ring, core = patch[(outside > clearance) & (outside < clearance + 2)], patch[reach < 0.55]
    if len(ring) < 8 or not len(core):
        return None
    background, background_noise = float(ring.mean()), float(ring.std())
    contrast = float(core.mean()) - background
    if contrast < _LEAST_CONTRAST or background_noise > (1 if strict else 2) * _MOST_BACKGROUND_NOISE * contrast:
        return None

    # Only the middle of the edge counts, so that shading and noise on either side of it do not pull.
    share = np.clip(((patch - background) / contrast - 0.15) / 0.7, 0, 1) * (outside <= clearance)
    moments = cv2.moments(share)
    area = moments["m00"]
    spread = np.array([[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]]) / area
    variances, directions = np.linalg.eigh(spread)
    if area < _LEAST_AREA or variances[0] < _THINNEST**2 * variances[1]:
        return None
    if strict and np.abs(share - np.clip(0.5 - outside, 0, 1))[np.abs(outside) > 1].sum() > _WORST_OUTLINE * area:
        return None
    edge = (share > 0) & (share < 1)
    noise = max(background_noise, 1.0) / (0.7 * contrast)
    variance = noise**2 * max(int(edge.sum()), 2 * math.pi * radius) * radius**2 / 2 / area**2
    return Blob(
        centre=np.array([moments["m10"], moments["m01"]]) / area + (left, top),
        axes=directions * 2 * np.sqrt(variances) @ directions.T,
        radius=math.sqrt(area / math.pi),
        variance=variance + _SAMPLING_ERROR**2 + (_SHAPE_ERROR * radius) ** 2,
        background=background,
        contrast=contrast,
    )
