"""The workspace tunnels that guide EET: to the goal, or into a side passage in which a long load can turn round."""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array
from liestream.planning.search import Search
from liestream.planning.tree import Table
from liestream.robots.body import point_clearance
from liestream.robots.robot import link_origins

_MAX_RADIUS = 1.0  # m, of a sphere in open space
_GOAL_RADIUS = 0.06  # m, of the sphere about the goal itself
_SURFACE_SAMPLES, _MAX_SPHERES = 40, 1500
_WORKSPACE_SAMPLES = 24  # tool positions that are drawn to estimate the box that it can reach
_SIDE_LENGTH = 3.0  # sphere radii for which a side tunnel runs on either side of its fork
_SIDE_TRIES = 6


class Tunnels:
    """A tunnel is rows of x, y, z, radius: overlapping free spheres inside the box that the tool can reach."""

    def __init__(self, search: Search, goal: Array) -> None:
        self._search, self._goal = search, goal
        self._side_ends: list[Array] = []  # the last sphere of each side tunnel so far

    def to_goal(self, root: int, along_arm: bool) -> Array | None:
        """From a vertex's tool. With `along_arm` it first backs out along the arm, even if another way is shorter."""
        search = self._search
        tool = search.tree.points.all[root, :3]
        reached = np.array([tool, self._goal, *self._sample_positions()])
        extent = np.ptp(reached, axis=0)
        self._low, self._high = reached.min(0) - 0.2 * extent - 1e-6, reached.max(0) + 0.2 * extent + 1e-6
        self._axes = extent > 1e-6
        lead = _along_arm(tool, link_origins(search.problem.robot, search.tree.q(root))) if along_arm else tool[None]
        radii = np.maximum(self._clearance(lead), 1e-3)
        widest = int(radii.argmax()) if radii.max() > 1.2 * radii.min() else 0
        spheres = np.column_stack((lead, radii))[: widest + 1]
        narrowest = min(radii.min(), self._clearance(self._goal[None])[0], 0.25)
        for share in (0.6, 0.25):
            if (tunnel := self._wavefront(spheres, self._goal, max(share * narrowest, 0.01))) is not None:
                return np.vstack((tunnel, (*self._goal, _GOAL_RADIUS)))
        return None

    def side_tunnel(self, main: Array) -> Array | None:
        """A short tunnel that branches off `main`, to where no other has led lately."""
        smallest = 0.9 * main[:-1, 3].min()
        targets = self._sample_positions()
        targets = targets[(self._clearance(targets) >= smallest) & ~_within(targets, main)]
        for target in targets[:_SIDE_TRIES]:
            way = self._wavefront(main[:1], target, smallest)
            if way is None or (shared := _within(way[:, :3], main))[-1]:
                continue
            fork = int(np.flatnonzero(shared)[-1])
            along = np.append(0.0, way[:-1, 3].cumsum())
            side_tunnel: Array = way[np.abs(along - along[fork]) <= _SIDE_LENGTH * np.median(way[:, 3])]
            if not (self._side_ends and _within(side_tunnel[-1:, :3], np.array(self._side_ends) * (1, 1, 1, 2))[0]):
                self._side_ends.append(side_tunnel[-1])
                return side_tunnel
        self._side_ends.clear()
        return None

    def _sample_positions(self) -> Array:
        return np.array([self._search.space.pose(self._search.uniform())[:3, 3] for _ in range(_WORKSPACE_SAMPLES)])

    def _wavefront(self, lead: Array, to: Array, smallest: float) -> Array | None:
        return wavefront(lead, to, self._clearance, smallest, self._axes, self._search.random)

    def _clearance(self, points: Array) -> Array:
        search, problem = self._search, self._search.problem
        search.budget.require(search.checker.checks)
        radii = point_clearance(search.checker.body, points, problem.obstacles, problem.now)
        inside = ((self._low <= points) & (points <= self._high)).all(axis=1)
        return np.where(inside, np.minimum(radii, _MAX_RADIUS), 0.0)


def wavefront(
    lead: Array,
    goal: Array,
    clearance: Callable[[Array], Array],
    smallest: float,
    axes: Array,
    random: np.random.Generator,
) -> Array | None:
    """The spheres `lead`, then a chain up to one that contains the point `goal`. None if there is no way.

    A best-first search by |centre - goal| - 3 radius, after Brock and Kavraki, ICRA 2001. Each sphere is centred on
    the surface of its parent, and its radius is the `clearance` there, at least `smallest` metres. `axes` has a 1 for
    each of x, y and z along which the tool can move.
    """
    spheres, parents, order = Table(4), list(range(-1, len(lead) - 2)), count()
    for sphere in lead[:-1]:
        spheres.add(sphere)
    heap = [(0.0, next(order), len(lead) - 2, lead[-1])]
    while heap and len(parents) < _MAX_SPHERES:
        _, number, parent, sphere = heapq.heappop(heap)
        if number and (np.linalg.norm(spheres.all[:, :3] - sphere[:3], axis=1) < 0.99 * spheres.all[:, 3]).any():
            continue
        spheres.add(sphere)
        parents.append(parent)
        if np.linalg.norm(goal - sphere[:3]) < sphere[3]:
            chain = [len(parents) - 1]
            while parents[chain[-1]] >= 0:
                chain.append(parents[chain[-1]])
            return spheres.all[chain[::-1]]
        ways = np.vstack((goal - sphere[:3], random.normal(size=(_SURFACE_SAMPLES, 3)))) * axes
        centres = sphere[:3] + ways * (sphere[3] / np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-12))
        found = np.column_stack((centres, np.minimum(clearance(centres), _MAX_RADIUS)))
        found = found[found[:, 3] >= smallest]
        # The radius counts thrice, which keeps the tunnel to the middle of a passage and its spheres few.
        keys = np.linalg.norm(found[:, :3] - goal, axis=1) - 3 * found[:, 3]
        for key, each in zip(keys.tolist(), found, strict=True):
            heapq.heappush(heap, (key, next(order), len(parents) - 1, each))
    return None


def _within(points: Array, spheres: Array) -> NDArray[np.bool_]:
    """Whether each point is in any of the spheres."""
    inside: NDArray[np.bool_] = (np.linalg.norm(points[:, None] - spheres[:, :3], axis=2) <= spheres[:, 3]).any(axis=1)
    return inside


def _along_arm(tool: Array, origins: Array) -> Array:
    """Points from the tool back along the links, for half of their length and at most 0.6 m."""
    corners = np.vstack((tool, origins[:0:-1]))
    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    if not lengths[:4].sum() > 1e-6 or len(corners) < 3:
        return corners[:1]
    along = np.concatenate(([0.0], lengths.cumsum()))
    stops = np.arange(0.0, min(along[-1] / 2, 0.6), 0.05)
    return np.column_stack([np.interp(stops, along, each) for each in corners.T])
