"""Shapes for coal, the collision library, and a scene's obstacles in arrays for the broad phase."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import coal
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Box, Capsule, Cylinder, Mesh, Obstacle, Scene, Shape, Sphere
from liestream.messages.shapes import COASTING, KINDS

REAL = ("solid", "person")
_MOST_AT_ONCE = 100_000  # pairs of a point and an obstacle


class Solid(NamedTuple):
    """A shape for coal, inside the box `centre` ± `half` grown by `rounding`, and the ball `radius` about `centre`."""

    geometry: Any
    centre: Array
    half: Array
    rounding: float
    radius: float
    fills_box: bool


@lru_cache(maxsize=1024)
def solid(shape: Shape) -> Solid:
    """The Solid of a shape. It is cached, so a scene that is sent again builds no convex hull again."""
    centre, rounding = np.zeros(3), 0.0
    match shape:
        case Sphere(rounding):
            geometry, half = coal.Sphere(rounding), np.zeros(3)
        case Capsule(rounding, length):
            geometry = coal.Capsule(rounding, length) if length > 1e-9 else coal.Sphere(rounding)
            half = np.array([0, 0, length / 2])
        case Cylinder(radius, length):
            geometry, half = coal.Cylinder(radius, length), np.array([radius, radius, length / 2])
        case Box(size):
            geometry, half = coal.Box(*size), np.array(size) / 2
        case Mesh(vertices):
            points = coal.StdVec_Vec3s()
            points.extend(list(np.array(vertices)))
            geometry, half = coal.Convex.convexHull(points, False, "Qt"), np.ptp(vertices, axis=0) / 2
            centre = vertices.min(0) + half
    exact = not isinstance(shape, Cylinder | Mesh)
    return Solid(geometry, centre, half, rounding, float(np.sqrt(half.dot(half))) + rounding, exact)


def transform(pose: Array) -> Any:
    """A pose for coal."""
    return coal.Transform3s(pose[:3, :3].copy(), pose[:3, 3].copy())


class ObstacleLayout:
    """The obstacles' oriented bounding boxes. `advance` moves them to a stamp, so each thread needs its own."""

    def __init__(self, obstacles: Sequence[Obstacle]) -> None:
        self.obstacles = obstacles
        self.solids = [solid(obstacle.shape) for obstacle in obstacles]
        self.transforms = [transform(obstacle.pose) for obstacle in obstacles]
        poses = np.array([obstacle.pose for obstacle in obstacles]).reshape(-1, 4, 4)
        halves = np.array([each.half for each in self.solids]).reshape(-1, 3)
        self._rotations = poses[:, :3, :3]
        offsets = np.array([each.centre for each in self.solids]).reshape(-1, 3, 1)
        self._centres = poses[:, :3, 3] + (self._rotations @ offsets)[..., 0]
        self._rounding = np.array([each.rounding for each in self.solids])
        self._halves = halves.T.reshape(-1, 1)
        # Times points (4 x N), this gives their x in every obstacle's box, then their y, then their z.
        self._into_boxes = np.zeros((3, len(obstacles), 4))
        self._into_boxes[..., :3] = self._rotations.transpose(2, 0, 1)
        self._into_boxes[..., 3] = -(self._centres[:, None] @ self._rotations)[:, 0].T
        self._rows = self._into_boxes.reshape(-1, 4)
        self.tops = self._centres[:, 2] + (np.abs(self._rotations[:, 2]) * halves).sum(1) + self._rounding
        self.swelling = [0.0] * len(obstacles)
        self.velocities: list[list[float] | None] = [None] * len(obstacles)
        self.padding = self._rounding[:, None].copy()
        self._ageing = [
            (index, each.stamp, each.growth, each.velocity, self.solids[index].rounding)
            for index, each in enumerate(obstacles)
            if each.stamp is not None and (each.growth or each.velocity is not None)
        ]
        self._now: int | None = None

    def advance(self, now: int) -> None:
        """Moves and swells the obstacles to where they may be at this stamp."""
        if now == self._now:
            return
        self._now = now
        for index, stamp, growth, velocity, rounding in self._ageing:
            age = (now - stamp) * 1e-9 if now > stamp else 0.0
            self.swelling[index] = growth * age
            self.padding[index, 0] = rounding + growth * age
            if velocity is not None:
                shift = velocity * min(age, COASTING)
                self.velocities[index] = velocity.tolist() if age < COASTING else None
                self.transforms[index].setTranslation(self.obstacles[index].pose[:3, 3] + shift)
                self._into_boxes[:, index, 3] = -(self._centres[index] + shift).dot(self._rotations[index])

    def bounds(self, points: Array) -> Array:
        """Obstacles x N: lower bounds on the distances to 4 x N homogeneous points, for those that are outside."""
        beyond = np.maximum(np.abs(self._rows.dot(points)) - self._halves, _ZERO)
        beyond *= beyond
        distances: Array = np.sqrt(_ONES.dot(beyond.reshape(3, -1))).reshape(-1, points.shape[1])
        distances -= self.padding
        return distances

    def clearance(self, points: Array) -> Array:
        """The signed distance from each of N x 3 points to the nearest obstacle."""
        least = np.full(len(points), np.inf)
        if self.obstacles:
            step = max(1, _MOST_AT_ONCE // len(self.obstacles))
            for start in range(0, len(points), step):
                least[start : start + step] = self._clearance(points[start : start + step])
        return least

    def _clearance(self, points: Array) -> Array:
        local = self._rows[:, :3].dot(points.T) + self._rows[:, 3:]
        beyond = (np.abs(local) - self._halves).reshape(3, -1, len(points))
        distances = np.sqrt(np.square(np.maximum(beyond, 0)).sum(0)) + np.minimum(beyond.max(0), 0) - self.padding
        loose = {index: distances[index].copy() for index, each in enumerate(self.solids) if not each.fills_box}
        distances[list(loose)] = np.inf
        least: Array = distances.min(0)
        for index, bound in loose.items():
            measure = coal.ComputeDistance(_POINT, self.solids[index].geometry)
            at, request, result = coal.Transform3s(), coal.DistanceRequest(), coal.DistanceResult()
            for row in np.flatnonzero(bound < least).tolist():
                at.setTranslation(points[row].copy())
                result.clear()
                distance = measure(at, self.transforms[index], request, result) - self.swelling[index]
                least[row] = min(least[row], distance)
        return least


_ZERO, _ONES, _POINT = np.zeros(()), np.ones(3), coal.Sphere(0.0)


def chosen(scene: Scene, kinds: Sequence[str], names: Sequence[str] | None) -> list[Obstacle]:
    """The obstacles of these kinds, and if there are `names`, only those."""
    if not isinstance(scene, Scene):
        raise InputError(f"distances are measured in a Scene, not a {type(scene).__name__}; write Scene(0, obstacles)")
    if not set(kinds) <= set(KINDS):
        raise InputError(f"kinds is a tuple of some of {', '.join(KINDS)}, not {kinds!r}")
    if isinstance(names, str):
        raise InputError(f"names is a list; write [{names!r}]")
    return [each for each in scene.obstacles if each.kind in kinds and (names is None or each.name in names)]
