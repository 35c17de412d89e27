"""Segments the foreground from the table on a grid of cells, and analyses one such region."""

from typing import NamedTuple

import cv2
import numpy as np

from liestream.messages import Array
from liestream.vision.parts.matching import Match, find
from liestream.vision.parts.templates import Pixels, Template

CELL = 4  # pixels
LEAST_CELLS = 8  # anything smaller is dirt
_TINTED, _BRIGHTER, _DARKER = 0.2, 0.25, -0.55  # in the logarithm of a cell over the table; a shadow is less dark


class RegionQuery(NamedTuple):
    """A region to analyse: a crop whose top left `corner` is a cell of the frame, and its foreground cells."""

    number: int
    corner: tuple[int, int]
    image: Pixels
    cells: Pixels
    table: Pixels
    templates: tuple[Template, ...]


class Detection(NamedTuple):
    """A part, or with no name something unknown, and the rows and columns of the frame's cells that it covers."""

    name: str | None
    centre: Array
    angle: float
    score: float
    cells: tuple[Pixels, Pixels]


class RegionResult(NamedTuple):
    """The detections in the region of a query."""

    number: int
    detections: list[Detection]


def relative_to_table(image: Pixels) -> tuple[Pixels, Pixels]:
    """For each cell of a BGR image, the logarithm of its colour over the table's there, and that colour.

    The table is a quadratic surface, fitted robustly (Geman-McClure), so broad changes of light cancel.
    """
    rows, columns = image.shape[0] // CELL, image.shape[1] // CELL
    small = cv2.resize(image[: rows * CELL, : columns * CELL], (columns, rows), interpolation=cv2.INTER_AREA)
    logs = np.log(small.astype(np.float32) + 8)
    samples = cv2.resize(logs, (32, 24), interpolation=cv2.INTER_NEAREST_EXACT).reshape(-1, 3)
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 32), np.linspace(-1, 1, 24)))
    basis = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    fit = np.median(samples, axis=0)
    for width in (0.3, 0.15, 0.08, 0.08):
        weighted = basis.T / (1 + np.square(samples - fit).sum(1) / width**2) ** 2
        fit = basis @ np.linalg.solve(weighted @ basis + 1e-9 * np.eye(6), weighted @ samples)
    table = cv2.resize(np.clip(fit, 2.2, 5.6).reshape(24, 32, 3).astype(np.float32), (columns, rows))
    return logs - table, np.exp(table) - 8


def foreground_cells(relative: Pixels) -> Pixels:
    """The cells that are neither table nor shadow."""
    blue, green, red = cv2.split(relative)
    most, least = np.maximum(np.maximum(blue, green), red), np.minimum(np.minimum(blue, green), red)
    return np.asarray((most - least > _TINTED) | (most > _BRIGHTER) | (least < _DARKER))


def dilated(cells: Pixels) -> Pixels:
    """The cells and their neighbours."""
    return cv2.dilate(cells.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0


def analyse(query: RegionQuery) -> RegionResult:
    """The taught parts in a region, and what is left of it as unknown things. It keeps no state."""
    (left, top), rest, detections = query.corner, query.cells.copy(), []
    offset, size = np.array(query.corner) * CELL, (rest.shape[1] * CELL, rest.shape[0] * CELL)

    def cover(match: Match) -> Pixels:
        pixels = match.template.turned(match.angle, match.centre, size)
        return cv2.resize(pixels, rest.shape[::-1], interpolation=cv2.INTER_AREA) > 0.4

    for match in find(query.image, rest.repeat(CELL, 0).repeat(CELL, 1), query.table, query.templates):
        rows, columns = np.nonzero(cells := cover(match))
        if len(rows):
            rest &= ~dilated(cells)
            place = rows + top, columns + left
            detections.append(Detection(match.template.name, match.centre + offset, match.angle, match.score, place))
    _, labels, stats, centres = cv2.connectedComponentsWithStats(rest.astype(np.uint8))
    for label in np.flatnonzero(stats[1:, cv2.CC_STAT_AREA] >= LEAST_CELLS) + 1:
        rows, columns = np.nonzero(labels == label)
        centre = (centres[label] + 0.5) * CELL - 0.5 + offset
        detections.append(Detection(None, centre, 0.0, 0.0, (rows + top, columns + left)))
    return RegionResult(query.number, detections)
