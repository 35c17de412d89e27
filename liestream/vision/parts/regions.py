"""What stands out from the table, on a grid of cells, and the analysis of one such region."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from liestream.messages import Array
from liestream.vision.parts.matching import Match, find
from liestream.vision.parts.templates import Pixels, Template

CELL = 4  # pixels
LEAST_CELLS = 8  # anything smaller is dirt
_TINTED, _BRIGHTER, _DARKER = 0.2, 0.25, -0.55  # in the logarithm of a cell over the table; a shadow is less dark


class Question(NamedTuple):
    """A region to analyse: a crop whose top left `corner` is a cell of the frame, and its cells that stand out."""

    number: int
    corner: tuple[int, int]
    image: Pixels
    cells: Pixels
    table: Pixels
    templates: tuple[Template, ...]


class Finding(NamedTuple):
    """A part, or with no name something unknown, and the rows and columns of the frame's cells that it covers."""

    name: str | None
    centre: Array
    angle: float
    score: float
    cells: tuple[Pixels, Pixels]


class Answer(NamedTuple):
    """What lies in the region of a question."""

    number: int
    findings: list[Finding]


def against_table(image: Pixels) -> tuple[Pixels, Pixels]:
    """For each cell of a BGR image, the logarithm of its colour over the table's there, and that colour.

    The table is the smooth surface that most cells lie on, so the first is the same under any broad light.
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


def standing_out(relative: Pixels) -> Pixels:
    """The cells that are neither table nor shadow."""
    blue, green, red = cv2.split(relative)
    most, least = np.maximum(np.maximum(blue, green), red), np.minimum(np.minimum(blue, green), red)
    return np.asarray((most - least > _TINTED) | (most > _BRIGHTER) | (least < _DARKER))


def grown(cells: Pixels, by: int = 1) -> Pixels:
    """The cells and their neighbours."""
    return cv2.dilate(cells.astype(np.uint8), np.ones((2 * by + 1,) * 2, np.uint8)) > 0


def analyse(question: Question) -> Answer:
    """The taught parts in a region, and what is left of it as unknown things. It remembers nothing."""
    (left, top), rest, findings = question.corner, question.cells.copy(), []
    offset, size = np.array(question.corner) * CELL, (rest.shape[1] * CELL, rest.shape[0] * CELL)

    def cover(match: Match) -> Pixels:
        pixels = match.template.turned(match.angle, match.centre, size)
        return cv2.resize(pixels, rest.shape[::-1], interpolation=cv2.INTER_AREA) > 0.4

    for match in find(question.image, rest.repeat(CELL, 0).repeat(CELL, 1), question.table, question.templates):
        rows, columns = np.nonzero(cells := cover(match))
        if len(rows):
            rest &= ~grown(cells)
            place = rows + top, columns + left
            findings.append(Finding(match.template.name, match.centre + offset, match.angle, match.score, place))
    _, labels, stats, centres = cv2.connectedComponentsWithStats(rest.astype(np.uint8))
    for label in np.flatnonzero(stats[1:, cv2.CC_STAT_AREA] >= LEAST_CELLS) + 1:
        rows, columns = np.nonzero(labels == label)
        centre = (centres[label] + 0.5) * CELL - 0.5 + offset
        findings.append(Finding(None, centre, 0.0, 0.0, (rows + top, columns + left)))
    return Answer(question.number, findings)
