"""A robot's body in a scene: any link's pose and Jacobian, and signed distances with their gradients."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import coal
import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie.arrays import Array, as_batch
from liestream.messages import Obstacle, Scene, Shape
from liestream.robots.coal_shapes import REAL, ObstacleLayout, chosen, solid, transform
from liestream.robots.collision_model import CollisionModel, PosedPieces, collision_model_of
from liestream.robots.kinematics import ANGULAR_FIRST, BASE_AXES
from liestream.robots.robot import Robot

_MOST_VIEWS, _MOST_SHAPES = 16, 1024
_ONES = np.ones(4)


class Near(NamedTuple):
    """A row for each pair of shapes. A distance changes at `gradients @ dq - closing - growth`.

    `distances` are in metres, and negative in overlap. `closing` is the m/s at which the obstacle itself moves nearer,
    and `growth` that at which it swells. `pairs` names the link and then the obstacle or the other link.
    """

    distances: Array
    gradients: Array
    closing: Array
    pairs: list[tuple[str, str]]
    growth: Array


class _View(NamedTuple):
    """A choice of a scene's obstacles. `radii` is obstacles x pieces, and NaN, which is never near, for no pair."""

    layout: ObstacleLayout
    radii: Array
    measures: list[list[Any]]


class Body:
    """A robot's links and collision shapes. Each thread needs its own.

    `frame` and the `near` methods answer for the last configuration given to `place`, `clearance` or `collides`.
    A static obstacle is not measured against links fixed to the base, nor those that keep their height above its top.
    """

    def __init__(self, robot: Robot) -> None:
        if not isinstance(robot, Robot):
            raise InputError(f"a Body is made from an ls.Robot, not a {type(robot).__name__}")
        collision = self._collision = _collision_model(robot)
        collision.warn()
        self.robot, self.links = robot, tuple(collision.frames)
        self._posed = PosedPieces(collision)
        self._model, self._data, self._count = collision.model, self._posed.data, len(collision.pieces)
        self._names = [piece.link for piece in collision.pieces]
        self._joints = [piece.joint for piece in collision.pieces]
        self._request, self._result = coal.DistanceRequest(), coal.DistanceResult()
        self._views: dict[object, _View] = {}
        self._measures: dict[Shape, tuple[Any, list[Any]]] = {}
        self._nothing = Near(np.zeros(0), np.zeros((0, robot.dof)), np.zeros(0), [], np.zeros(0))

        solids, at = collision.solids, self._posed.transforms
        self._own = [
            (coal.ComputeDistance(solids[a].geometry, solids[b].geometry), at[a], at[b]) for a, b in collision.pairs
        ]
        self._own_names = [(self._names[a], self._names[b]) for a, b in collision.pairs]
        first, second = np.array(collision.pairs, dtype=int).reshape(-1, 2).T
        self._differences = np.eye(self._count)[:, first] - np.eye(self._count)[:, second]
        self._own_radii = collision.radii[first] + collision.radii[second]
        moved = collision.moved_by[self._joints]
        self._own_moved = moved[first] - moved[second]
        self._own_reach = collision.reach * self._own_moved.any(0)
        self.place(robot.home)

    def __reduce__(self) -> tuple[type["Body"], tuple[Robot]]:
        return Body, (self.robot,)

    def place(self, q: ArrayLike) -> None:
        """Puts the body into a configuration."""
        positions = self.robot._configuration(q)
        if not math.isfinite(sum(positions.tolist())):  # NaN is near nothing, and would pass for free
            raise InputError(f"q must be finite numbers, not {positions.tolist()}")
        self._twists = pin.computeJointJacobians(self._model, self._data, positions).reshape(6, -1)
        self._stale = True

    def frame(self, link: str) -> tuple[Array, Array]:
        """A link's 4x4 pose in the base, and the 6 x dof Jacobian of its origin: angular first, in base axes."""
        if (index := self._collision.frames.get(link)) is None:
            raise InputError(f"{link!r} is not a link of {self.robot.name!r}. The links are: {', '.join(self.links)}")
        pose = pin.updateFramePlacement(self._model, self._data, index).homogeneous
        jacobian = pin.getFrameJacobian(self._model, self._data, index, BASE_AXES)
        return pose, jacobian.reshape(6, -1).take(ANGULAR_FIRST, 0)

    def shapes(self) -> list[Obstacle]:
        """The body's shapes where they are, named LINK/NUMBER: to draw them, or as obstacles for a second arm."""
        placed = zip(self._collision.pieces, self._placed().poses, strict=True)
        return [Obstacle(f"{piece.link}/{index}", piece.shape, pose) for index, (piece, pose) in enumerate(placed)]

    def near(
        self, scene: Scene, now: int, within: float, *, kinds: Sequence[str] = REAL, names: Sequence[str] | None = None
    ) -> Near:
        """The pairs of a shape and an obstacle that are less than `within` metres apart at the stamp `now`.

        Only obstacles of these `kinds` count, and with `names` only those.
        """
        layout, radii, measures = self._view(scene, now, kinds, names)
        rows: list[float] = []
        pairs, joints = [], []
        for flat in (layout.bounds(self._placed().centres) - radii < max(within, 1e-9)).ravel().nonzero()[0].tolist():
            other, piece = divmod(flat, self._count)
            if (distance := self._distance(layout, measures, other, piece)) < within:
                rows += _row(self._result, distance, layout.velocities[other], layout.obstacles[other].growth)
                pairs.append((self._names[piece], layout.obstacles[other].name))
                joints.append(self._joints[piece])
        return self._near(rows, pairs, self._collision.moved_by, joints)

    def near_self(self, within: float) -> Near:
        """The same among the body's own shapes, except adjacent links and those built or allowed to touch."""
        if not self._own:
            return self._nothing
        request, result = self._request, self._result
        apart = self._placed().centres.dot(self._differences)
        rows: list[float] = []
        found = []
        for index in (np.sqrt(_ONES.dot(apart * apart)) - self._own_radii < within).nonzero()[0].tolist():
            measure, first, second = self._own[index]
            result.clear()
            if (distance := measure(first, second, request, result)) < within:
                rows += _row(result, distance, None, 0.0)
                found.append(index)
        return self._near(rows, [self._own_names[index] for index in found], self._own_moved, found)

    def clearance(self, q: ArrayLike, scene: Scene, *, now: int | None = None, kinds: Sequence[str] = REAL) -> float:
        """The least signed metres to an obstacle, or infinity. `now` is by default the scene's stamp."""
        self.place(q)
        layout, radii, measures = self._view(scene, now, kinds, None)
        bounds, least = (layout.bounds(self._placed().centres) - radii).ravel(), math.inf
        for flat in bounds.argsort().tolist():
            if not bounds[flat] < max(least, 1e-9):  # in overlap a bound says nothing of the depth
                break
            least = min(least, self._distance(layout, measures, *divmod(flat, self._count)))
        return least

    def collides(
        self, q: ArrayLike, scene: Scene, *, margin: float = 0.0, now: int | None = None, kinds: Sequence[str] = REAL
    ) -> bool:
        """Whether the body is nearer than `margin` metres to an obstacle, or touches itself."""
        self.place(q)
        layout, radii, measures = self._view(scene, now, kinds, None)
        for flat in (layout.bounds(self._placed().centres) - radii < max(margin, 1e-9)).ravel().nonzero()[0].tolist():
            if self._distance(layout, measures, *divmod(flat, self._count)) < margin:
                return True
        return bool(self.near_self(0.0).pairs)

    def _placed(self) -> PosedPieces:
        if self._stale:
            self._posed.update()
            self._stale = False
        return self._posed

    def _view(self, scene: Scene, now: int | None, kinds: Sequence[str], names: Sequence[str] | None) -> _View:
        key = scene if isinstance(scene, Scene) else None, tuple(kinds), None if names is None else tuple(names)
        if (view := self._views.get(key)) is None:
            layout = ObstacleLayout(chosen(scene, kinds, names))
            static = np.array([each.stamp is None for each in layout.obstacles], dtype=bool)
            beneath = static[:, None] & (layout.tops[:, None] <= self._collision.undersides + 1e-6)
            if len(self._measures) > _MOST_SHAPES:
                self._measures.clear()
                self._views.clear()
            if len(self._views) >= _MOST_VIEWS:
                del self._views[next(iter(self._views))]
            # coal's functors only point to their shapes, so each shape is kept beside them.
            measures = [
                self._measures.setdefault(obstacle.shape, (each.geometry, [None] * self._count))[1]
                for obstacle, each in zip(layout.obstacles, layout.solids, strict=True)
            ]
            view = self._views[key] = _View(layout, np.where(beneath, np.nan, self._collision.radii), measures)
        view.layout.advance(scene.stamp if now is None else now)
        return view

    def _distance(self, layout: ObstacleLayout, measures: list[list[Any]], other: int, piece: int) -> float:
        """The narrow phase for one obstacle and one piece. It leaves the nearest points in `_result`."""
        if (measure := measures[other][piece]) is None:
            geometry = self._measures[layout.obstacles[other].shape][0]
            measure = measures[other][piece] = coal.ComputeDistance(self._collision.solids[piece].geometry, geometry)
        self._result.clear()
        distance: float = measure(self._posed.transforms[piece], layout.transforms[other], self._request, self._result)
        return distance - layout.swelling[other]

    def _near(self, rows: list[float], pairs: list[tuple[str, str]], moved: Array, which: list[int]) -> Near:
        if not pairs:
            return self._nothing
        table = np.array(rows).reshape(-1, 9)
        gradients = table[:, :6].dot(self._twists) * moved.take(which, 0)
        return Near(table[:, 6], gradients, table[:, 7], pairs, table[:, 8])


def reach_of(body: Body) -> Array:
    """For each joint, a bound on the metres that any point of the body moves per radian or metre of it."""
    return body._collision.reach


def own_reach_of(body: Body) -> Array:
    """`reach_of`, with 0 for the joints that change no distance among the body's own shapes, as a mobile base's."""
    reach: Array = body._own_reach
    return reach


def point_clearance(body: Body, points: ArrayLike, scene: Scene, now: int | None = None) -> Array:
    """Signed metres from points (..., 3) in the base frame to the nearest obstacle. The body keeps the arrays."""
    layout, given = body._view(scene, now, REAL, None).layout, as_batch(points, (3,), "points")
    return layout.clearance(given.reshape(-1, 3)).reshape(given.shape[:-1])


def near_shape(
    body: Body,
    link: str,
    shape: Shape,
    pose: Array,
    scene: Scene,
    now: int,
    within: float,
    kinds: Sequence[str] = REAL,
    names: Sequence[str] | None = None,
) -> Near:
    """`Body.near` for a shape that is no part of the body, such as a beam, fixed at the 4x4 `pose` in a link."""
    layout, where = body._view(scene, now, kinds, names).layout, body.frame(link)[0].dot(pose)
    own, at, result = solid(shape), transform(where), body._result
    bounds = layout.bounds(where[:, :3].dot(own.centre[:, None]) + where[:, 3:])
    rows: list[float] = []
    pairs = []
    for other in np.flatnonzero(bounds - own.radius < max(within, 1e-9)).tolist():
        result.clear()
        obstacle = layout.solids[other].geometry, layout.transforms[other]
        distance = coal.distance(own.geometry, at, *obstacle, body._request, result) - layout.swelling[other]
        if distance < within:
            rows += _row(result, distance, layout.velocities[other], layout.obstacles[other].growth)
            pairs.append((link, layout.obstacles[other].name))
    return body._near(rows, pairs, body._collision.moved_by, [body._collision.joint_of[link]] * len(pairs))


def prepare(robot: Robot) -> None:
    """Caches the slow part of `Body(robot)` before a loop starts. It neither warns nor raises: none may be needed."""
    with suppress(InputError):
        _collision_model(robot)


def _collision_model(robot: Robot) -> CollisionModel:
    return collision_model_of(robot.urdf, robot.tip, robot.base, tuple(robot.home.tolist()))


def _row(result: Any, distance: float, velocity: list[float] | None, growth: float) -> tuple[float, ...]:
    """The unit normal that separates the first shape from the second, its moment about the base, and the rest."""
    x, y, z = result.normal.tolist()
    a, b, c = result.getNearestPoint1().tolist()
    closing = 0.0 if velocity is None else -(x * velocity[0] + y * velocity[1] + z * velocity[2])
    return -x, -y, -z, c * y - b * z, a * z - c * x, b * x - a * y, distance, closing, growth
