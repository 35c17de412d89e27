"""Renders cables, and finds where a cable's centre line crosses itself."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from liestream.messages import Array, Image

SIZE = (640, 480)
_NEAR, _ROOM = 13.0, 20.0  # pixels between strands that do not cross, and around an end or a crossing
_FINER = 3


def crossings_and_tidiness(line: Array) -> tuple[Array, bool]:
    """The crossings of a line whose pixels are a few apart, and whether it is tidy."""
    pairs = KDTree(line[:-1]).query_pairs(_ROOM, output_type="ndarray")
    steps = np.diff(line, axis=0)
    i, j = pairs[(pairs[:, 1] - pairs[:, 0]) * np.linalg.norm(steps[0]) > 2 * _ROOM].T

    def cross(a: Array, b: Array) -> Array:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    def straddles(a: Array, b: Array, start: Array, step: Array) -> Array:
        return np.asarray(cross(step, a - start) * cross(step, b - start))

    met = (straddles(line[i], line[i + 1], line[j], steps[j]) < 0) & (
        straddles(line[j], line[j + 1], line[i], steps[i]) < 0
    )
    places, sines = line[i[met]], np.abs(cross(steps[i[met]], steps[j[met]])) / (steps[0] @ steps[0])
    close = line[i[np.linalg.norm(line[i] - line[j], axis=1) < _NEAR]]
    touching = np.linalg.norm(close[:, None] - places, axis=2).min(axis=1, initial=np.inf) > 3 * _NEAR
    crowded = (np.linalg.norm(places[:, None] - places, axis=2) < _ROOM).sum() > len(places)
    hidden = (i == 0).any() or (j == len(steps) - 1).any()
    return places, not (touching.any() or crowded or hidden or (sines < np.sin(np.radians(25))).any())


class CablePainter:
    """Draws a cable and its shadow on a mottled table under uneven light, with blur and noise, at 640 x 480."""

    def __init__(self, seed: int) -> None:
        random = self._random = np.random.default_rng([seed, 9])

        def mottle(columns: int, rows: int, spread: float) -> Array:
            coarse = random.normal(1, spread, (rows, columns))
            return np.asarray(cv2.resize(coarse, SIZE, interpolation=cv2.INTER_CUBIC), np.float64)[..., None]

        bright, dim = random.uniform(140, 210, 3), random.uniform(25, 90, 3)
        table, colour = (bright, dim) if random.random() < 0.6 else (dim, bright)
        light = mottle(3, 3, 0.12)
        self._table = (table * mottle(16, 120, 0.025) * light).astype(np.float32)
        self._cable, self._noise = (colour * light).astype(np.float32), random.uniform(2, 6)

    def paint(self, line: Array, width: float) -> Image:
        """`line` is N x 2 pixels from end to end, and `width` is in pixels."""
        cover = self.cover(line, width)
        shade = 1 - 0.2 * cv2.GaussianBlur(np.roll(cover, (3, 2), (0, 1)), (0, 0), 2)
        image = self._table * cv2.merge([shade * (1 - cover)] * 3) + self._cable * cv2.merge([cover] * 3)
        noise = self._noise * self._random.standard_normal(cover.shape, np.float32)
        return np.asarray(
            cv2.add(cv2.GaussianBlur(image, (0, 0), 0.7), cv2.merge([noise] * 3), dtype=cv2.CV_8U), np.uint8
        )

    @staticmethod
    def cover(line: Array, width: float) -> NDArray[np.float32]:
        """The share of each pixel that the cable hides."""
        fine, tangents = np.zeros((_FINER * SIZE[1], _FINER * SIZE[0]), np.uint8), np.gradient(line, axis=0)
        aside = tangents[:, ::-1] * (-1, 1) / np.linalg.norm(tangents, axis=1, keepdims=True) * (width - 1 / _FINER) / 2
        corners = np.stack([(line + aside)[:-1], (line + aside)[1:], (line - aside)[1:], (line - aside)[:-1]], axis=1)
        for quad in (16 * (_FINER * (corners + 0.5) - 0.5)).round().astype(np.int32):
            cv2.fillConvexPoly(fine, quad, (255,), cv2.LINE_8, 4)
        return np.asarray(cv2.resize(fine, SIZE, interpolation=cv2.INTER_AREA), np.float32) / np.float32(255)
