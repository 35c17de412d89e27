"""Axis-aligned boxes around what a depth image shows, except for the known obstacles and the robot."""

from collections.abc import Sequence

import numpy as np

from liestream.errors import InputError
from liestream.lie import Array
from liestream.messages import Box, Frame, Obstacle, Scene
from liestream.messages.shapes import amount
from liestream.robots.coal_shapes import ObstacleLayout
from liestream.vision.projection import normalise

_CELLS_ACROSS = 80
_MOST_BOXES = 256
_LEAST_FREED_VOLUME = 2e-4  # m³ of empty space
_PADDING = 0.01  # metres added to each side when volumes are compared, so that flat patches have one


class DepthObstacles:
    """Finds obstacles in frames. `op.obstacles` explains the arguments."""

    def __init__(
        self, static: Sequence[Obstacle], *, most: int, margin: float, farthest: float, growth: float, name: str
    ) -> None:
        if not isinstance(most, int) or not 1 <= most <= _MOST_BOXES:
            raise InputError(f"most is a number of boxes from 1 to {_MOST_BOXES}, not {most!r}")
        self._static = [each for each in Scene(0, static).obstacles if each.kind != "virtual"]  # type: ignore[arg-type]
        self._margin, self._farthest = amount(margin, "margin"), amount(farthest, "farthest")
        self._most, self._growth, self._name = most, amount(growth, "growth", "m/s"), name

    def find(self, frame: Frame, camera_in_base: Array, own: Sequence[Obstacle] = ()) -> tuple[Obstacle, ...] | None:
        """Boxes in the base frame around all but the robot's `own` shapes, or None if no depth is valid."""
        points, widths = _nearest_of_each_cell(frame)
        if not len(points):
            return None
        near = points[:, 2] <= self._farthest
        points, widths = points[near] @ camera_in_base[:3, :3].T + camera_in_base[:3, 3], widths[near]
        unknown = ObstacleLayout([*self._static, *own]).clearance(points) > self._margin
        points, widths = points[unknown], widths[unknown]
        boxes = []
        for number, rows in enumerate(_groups(points, self._most)):
            low, high = (points[rows] - widths[rows, None]).min(0), (points[rows] + widths[rows, None]).max(0)
            name = f"{self._name} {number}"
            boxes.append(Obstacle(name, Box(high - low), (low + high) / 2, stamp=frame.stamp, growth=self._growth))
        return tuple(boxes)


def _nearest_of_each_cell(frame: Frame) -> tuple[Array, Array]:
    """Points in the camera, and their cells' widths there. A plain stride would step over a thin rod."""
    lens = frame.intrinsics
    if frame.depth is None or lens is None or frame.depth.shape != (lens.height, lens.width):
        raise InputError("obstacles need frames with intrinsics, and a depth image of that size; turn depth on")
    if frame.depth.dtype.kind != "f":
        raise InputError(f"a frame's depth is floats in metres, not {frame.depth.dtype}; multiply it by its unit")
    side = -(-max(lens.width, lens.height) // _CELLS_ACROSS)
    down, across = -(-lens.height // side), -(-lens.width // side)
    depth = np.full((down * side, across * side), np.inf, np.float32)
    np.copyto(depth[: lens.height, : lens.width], frame.depth, where=frame.depth > 0)
    cells = depth.reshape(down, side, across, side).swapaxes(1, 2).reshape(down * across, -1)
    within = cells.argmin(1)
    z = cells[np.arange(len(cells)), within].astype(float)
    valid = np.flatnonzero(np.isfinite(z))
    z, within = z[valid], within[valid]
    pixels = np.column_stack([valid % across * side + within % side, valid // across * side + within // side])
    rays = normalise(pixels.astype(float), lens)
    return np.column_stack([rays * z[:, None], z]), z * side / min(lens.fx, lens.fy)


def _groups(points: Array, most: int) -> list[np.ndarray]:
    """Groups of the points' rows, by greedy axis-aligned splits that remove the most bounding-box volume."""
    if not len(points):
        return []
    cuts = [_best_cut(points, np.arange(len(points)))]
    while len(cuts) < most:
        best = max(range(len(cuts)), key=lambda index: cuts[index][0])
        if cuts[best][0] < _LEAST_FREED_VOLUME:
            break
        _, rows, at = cuts.pop(best)
        cuts += [_best_cut(points, rows[:at]), _best_cut(points, rows[at:])]
    return [rows for _, rows, _ in cuts]


def _best_cut(points: Array, rows: np.ndarray) -> tuple[float, np.ndarray, int]:
    """The volume that it frees, the rows in order along its axis, and how many come before it."""
    best = 0.0, rows, 0
    for axis in range(3 if len(rows) > 1 else 0):
        ordered = rows[points[rows, axis].argsort(kind="stable")]
        before, after = _volumes(points[ordered]), _volumes(points[ordered[::-1]])[::-1]
        freed = before[-1] - before[:-1] - after[1:]
        if freed.max() > best[0]:
            best = float(freed.max()), ordered, int(freed.argmax()) + 1
    return best


def _volumes(points: Array) -> Array:
    return np.asarray((np.maximum.accumulate(points) - np.minimum.accumulate(points) + _PADDING).prod(1))
