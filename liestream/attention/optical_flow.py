"""Sparse optical flow between consecutive frames, split into ego-motion and independent motion."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.attention.ego_motion import ego_flow
from liestream.lie import se3
from liestream.messages import Array, Frame, Image
from liestream.streams.clock import NS

# Flow is measured in a grey copy of a fixed area, so that neither cost nor thresholds depend on the camera.
_AREA, _CELL, _WINDOW = 512 * 384, 8, 9
_MIN_CORNER = 1e-4  # of OpenCV's smaller eigenvalue
_MIN_SHIFT = 0.4  # pixels of the copy
_MIN_CHANGE = 2.0  # grey levels, averaged over a window
_PATCH = np.mgrid[-3:4:2, -3:4:2].reshape(2, -1).T.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Flow:
    """The `shifts` of N x 2 `points` over the `seconds` up to `stamp`, all in pixels of the frame.

    `ego` is the part of `shifts` that the camera's motion explains, and `moving` marks the points that it does not
    explain. `spacing` is the usual distance between points.
    """

    stamp: int
    seconds: float
    points: Array
    shifts: Array
    ego: Array
    moving: NDArray[np.bool_]
    spacing: float

    def background(self, pixel: Array) -> Array:
        """How far the static scene shifted near a pixel."""
        if not len(self.points):
            return np.zeros(2)
        x, y = self.points.T
        return np.asarray(self.ego[(np.abs(x - pixel[0]) + np.abs(y - pixel[1])).argmin()])


class FlowEstimator:
    """Tracks the best corner (Shi and Tomasi, CVPR 1994) of each grid cell by pyramidal Lucas-Kanade.

    `grey` is the scaled copy of the newest frame.
    """

    def __init__(self) -> None:
        self._last: tuple[Frame, Array | None] | None = None
        self.grey: Image = np.zeros((1, 1), np.uint8)

    def measure(self, frame: Frame, camera: Array | None = None) -> Flow:
        """`camera` is its 4x4 pose at the exposure, where that is known. The first frame has no points."""
        last, before = self._last, self.grey
        self._last, self.grey = (frame, camera), _scaled_grey(frame.image)
        scale = np.divide(frame.image.shape[1::-1], self.grey.shape[::-1])
        spacing, seconds = _CELL * float(scale[0]), (frame.stamp - last[0].stamp) / NS if last else 0.0
        comparable = last is not None and last[0].image.shape[:2] == frame.image.shape[:2] and seconds > 0
        start, end = _track_corners(before, self.grey) if comparable else (np.empty((0, 2)), np.empty((0, 2)))
        points, shifts = (start + 0.5) * scale - 0.5, (end - start) * scale
        if last is None or not len(points):
            return Flow(frame.stamp, max(seconds, 0.0), points, shifts, shifts, np.zeros(0, bool), spacing)
        earlier, was = last
        motion = None if camera is None or was is None else se3.inverse(was) @ camera
        ego = ego_flow(points, points + shifts, intrinsics=frame.intrinsics, camera_motion=motion, depth=earlier.depth)
        moving = _unexplained(before, self.grey, start, end, start + ego / scale)
        return Flow(frame.stamp, seconds, points, shifts, ego, moving, spacing)


def _scaled_grey(image: Image) -> Image:
    grey: Any = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
    scale = min(math.sqrt(_AREA / grey.size), 2.0)
    size = [max(2 * _CELL, round(side * scale / _CELL) * _CELL) for side in grey.shape[::-1]]
    while grey.shape[1] >= 2 * size[0]:
        grey = cv2.resize(grey, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.GaussianBlur(cv2.resize(grey, size), (3, 3), 0.6), np.uint8)


def _corners(grey: Image) -> NDArray[np.int64]:
    rows, columns = grey.shape[0] // _CELL, grey.shape[1] // _CELL
    cells = cv2.cornerMinEigenVal(grey, 3).reshape(rows, _CELL, columns, _CELL).swapaxes(1, 2).reshape(-1, _CELL**2)
    best = cells.argmax(axis=1)
    kept = np.flatnonzero(cells[np.arange(len(cells)), best] > _MIN_CORNER)
    return np.column_stack([kept % columns * _CELL + best[kept] % _CELL, kept // columns * _CELL + best[kept] // _CELL])


def _track_corners(before: Image, after: Image) -> tuple[Array, Array]:
    """Tracks with a forward-backward check. Unchanged points are skipped, which spares a fixed camera most work."""
    corners = _corners(before)
    changed = cv2.blur(cv2.absdiff(before, after), (5, 5))[corners[:, 1], corners[:, 0]] > _MIN_CHANGE
    start, end, kept = corners.astype(float), corners.astype(float), np.ones(len(corners), bool)
    if changed.any():
        ahead, found = _lucas_kanade(before, after, start[changed])
        back, returned = _lucas_kanade(after, before, ahead)
        slack = 1 + 0.2 * np.linalg.norm(ahead - start[changed], axis=1)
        end[changed], kept[changed] = ahead, found & returned & (np.linalg.norm(back - start[changed], axis=1) < slack)
    return start[kept], end[kept]


def _lucas_kanade(before: Image, after: Image, points: Array) -> tuple[Array, NDArray[np.bool_]]:
    start, criteria = points.astype(np.float32), (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
    end, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, start, start.copy(), winSize=(_WINDOW, _WINDOW), maxLevel=3, criteria=criteria
    )
    return np.asarray(end, float), np.asarray(found.ravel() > 0)


def _unexplained(before: Image, after: Image, start: Array, end: Array, expected: Array) -> NDArray[np.bool_]:
    """A point moves if it is off its ego-motion prediction, and its patch matches clearly better where it is."""
    least = _MIN_SHIFT + 0.05 * np.linalg.norm(expected - start, axis=1)
    moving: NDArray[np.bool_] = np.linalg.norm(end - expected, axis=1) > least
    for at in (start, expected):  # a window that leaves the image is tracked wrongly
        moving &= ((at >= _WINDOW // 2) & (at < np.subtract(before.shape[::-1], _WINDOW // 2))).all(axis=1)
    if moving.any():
        patches = _patches(before, start[moving])
        measured, static = ((_patches(after, at[moving]) - patches).std(axis=1) for at in (end, expected))
        moving[moving] = static > 1.3 * measured + _MIN_CHANGE
    return moving


def _patches(grey: Image, points: Array) -> Array:
    at = points.astype(np.float32)[:, None] + _PATCH
    return np.asarray(cv2.remap(grey, at[..., 0], at[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), float)
