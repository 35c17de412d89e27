"""Regions of interest, from motion segmentation and from a sweep over the whole frame."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from liestream.attention.boxes import areas, covered, stacked
from liestream.attention.optical_flow import Flow
from liestream.messages import Array
from liestream.streams.clock import NS

SWEEP_PERIOD = NS // 2
_OVERLAP, _STEP, _MAX_LEVELS = 0.25, 1.7, 4
_LINK_DISTANCE, _MIN_POINTS = 2.5, 3  # in spacings of the flow; in a region


@dataclass(frozen=True, eq=False)
class Region:
    """A box in pixels, how strongly it calls for analysis, and why."""

    box: Array
    activation: float
    cause: Literal["motion", "excitation", "change", "track", "sweep"]


def moving_regions(flow: Flow, free: NDArray[np.bool_]) -> list[Region]:
    """The connected components of `free` points with similar flow. One of n points has the activation n / (n + 3)."""
    chosen = flow.moving & free
    points, shifts = (flow.points + flow.shifts)[chosen], (flow.shifts - flow.ego)[chosen]
    if len(points) < _MIN_POINTS:
        return []
    one, other = KDTree(points).query_pairs(_LINK_DISTANCE * flow.spacing, output_type="ndarray").T
    lengths = np.linalg.norm(shifts, axis=1)
    agree = np.linalg.norm(shifts[one] - shifts[other], axis=1) < 0.4 * (lengths[one] + lengths[other])
    links = coo_array((np.ones(agree.sum()), (one[agree], other[agree])), shape=(len(points), len(points)))
    labels = connected_components(links, directed=False)[1]
    groups = [points[labels == label] for label in np.flatnonzero(np.bincount(labels) >= _MIN_POINTS)]
    boxes = stacked(np.append(group.min(axis=0), group.max(axis=0)) for group in groups)
    margin = flow.spacing / 2 * np.array([-1, -1, 1, 1])
    boxes += margin
    merged: list[tuple[Array, int]] = []
    for index in np.argsort(-areas(boxes), kind="stable"):
        box, count = boxes[index], len(groups[index])
        shares = covered(box[None], stacked(box for box, _ in merged) + 3 * margin)[0]
        if shares.max(initial=0) > 0.5:
            host, more = merged.pop(int(shares.argmax()))
            box, count = np.append(np.minimum(box, host)[:2], np.maximum(box, host)[2:]), count + more
        merged.append((box, count))
    return [Region(box, count / (count + _MIN_POINTS), "motion") for box, count in merged]


def sweep_tiles(size: tuple[int, int], finest: tuple[int, int]) -> Iterator[Array]:
    """An endless cycle of boxes for a frame of `size`: overlapping tiles, from coarse down to about `finest` pixels.

    This slow scan finds what never moves. Every third box is the whole frame, since what is near is large
    and matters most.
    """
    whole, fit = np.array([0.0, 0.0, *size]), max(size[0] / finest[0], size[1] / finest[1])
    levels = min(max(1, math.ceil(math.log(fit, _STEP))), _MAX_LEVELS)
    tiles = []
    for level in range(1, levels + 1):
        tile = np.minimum(np.multiply(finest, fit / _STEP**level), size)
        counts = np.ceil((size - tile) / (tile * (1 - _OVERLAP))).astype(int) + 1
        lefts, tops = (np.linspace(0, room, count) for room, count in zip(size - tile, counts, strict=True))
        tiles += [np.array([left, top, left + tile[0], top + tile[1]]) for top in tops for left in lefts]
    for index, box in enumerate(itertools.cycle(tiles)):
        if index % 2 == 0:
            yield whole
        yield box
