"""The ways along which EET pulls the tool: to the goal, and into a siding in which a long load can turn round."""

import numpy as np
from numpy.typing import NDArray

from liestream.lie.arrays import Array
from liestream.planning.search import Search
from liestream.planning.wavefront import LARGEST, wavefront
from liestream.robots.body import point_clearance
from liestream.robots.robot import link_origins

_LAST = 0.06  # m, the radius of the sphere about the goal itself
_PLACES = 24  # of the tool, drawn to learn the box that it can reach
_SIDING = 3.0  # radii of the fork's sphere, for which a siding runs on either side of it
_DRAWS = 6  # places that are tried for one siding


class Tunnels:
    """A tunnel is rows of x, y, z, radius: overlapping free spheres inside the box that the tool can reach."""

    def __init__(self, search: Search, goal: Array) -> None:
        self._search, self._goal = search, goal
        self._sidings: list[Array] = []  # the last sphere of each that was given

    def to_goal(self, root: int, along_arm: bool) -> Array | None:
        """From a vertex's tool. `along_arm`, it leaves a hole the way that its arm came in, whatever is shorter."""
        search = self._search
        tool = search.tree.places.all[root, :3]
        reached = np.array([tool, self._goal, *self._anywhere()])
        extent = np.ptp(reached, axis=0)
        self._low, self._high = reached.min(0) - 0.2 * extent - 1e-6, reached.max(0) + 0.2 * extent + 1e-6
        self._axes = extent > 1e-6
        lead = _along_arm(tool, link_origins(search.problem.robot, search.tree.q(root))) if along_arm else tool[None]
        room = np.maximum(self._clearance(lead), 1e-3)
        roomiest = int(room.argmax()) if room.max() > 1.2 * room.min() else 0
        spheres = np.column_stack((lead, room))[: roomiest + 1]
        narrowest = min(room.min(), self._clearance(self._goal[None])[0], 0.25)
        for share in (0.6, 0.25):
            if (tunnel := self._wave(spheres, self._goal, max(share * narrowest, 0.01))) is not None:
                return np.vstack((tunnel, (*self._goal, _LAST)))
        return None

    def siding(self, main: Array) -> Array | None:
        """A short tunnel that begins in `main` and turns off it, to where no siding has led lately."""
        smallest = 0.9 * main[:-1, 3].min()
        places = self._anywhere()
        places = places[(self._clearance(places) >= smallest) & ~_within(places, main)]
        for place in places[:_DRAWS]:
            if (way := self._wave(main[:1], place, smallest)) is None or (shared := _within(way[:, :3], main))[-1]:
                continue
            fork = int(np.flatnonzero(shared)[-1])
            along = np.append(0.0, way[:-1, 3].cumsum())
            siding: Array = way[np.abs(along - along[fork]) <= _SIDING * np.median(way[:, 3])]
            if not (self._sidings and _within(siding[-1:, :3], np.array(self._sidings) * (1, 1, 1, 2))[0]):
                self._sidings.append(siding[-1])
                return siding
        self._sidings.clear()
        return None

    def _anywhere(self) -> Array:
        return np.array([self._search.space.pose(self._search.uniform())[:3, 3] for _ in range(_PLACES)])

    def _wave(self, lead: Array, to: Array, smallest: float) -> Array | None:
        return wavefront(lead, to, self._clearance, smallest, self._axes, self._search.random)

    def _clearance(self, points: Array) -> Array:
        search, problem = self._search, self._search.problem
        search.budget.require(search.checker.checks)
        room = point_clearance(search.checker.body, points, problem.obstacles, problem.now)
        return np.where(((self._low <= points) & (points <= self._high)).all(axis=1), np.minimum(room, LARGEST), 0.0)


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
