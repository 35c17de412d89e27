"""The Exploring/Exploiting Tree (Rickert, Brock and Knoll, 2008): pull the tool through a tunnel of free spheres.

Its `spread` is reset by each success and grows with each failure, so that the search goes from following the tunnel,
through turning the tool at random, to sampling joints. A tunnel knows only positions, so a long load may arrive the
wrong way round, with no room to turn. It is then led into a siding and backed out, as a car makes a three-point turn.
"""

import numpy as np

from liestream.lie import so3
from liestream.lie.arrays import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget, Problem
from liestream.planning.search import Search
from liestream.planning.task_space import LEVER
from liestream.planning.tunnels import Tunnels

_CALM = 1 / 18  # the spread at which samples just fill a sphere
_TURNING = 0.08  # above this spread the tool's rotation is sampled too
_JOINTS = 0.5  # and above this, joints
_RATE = 0.35  # the paper's 0.01 suits a local planner that fails at its first contact; ours has tried harder
_RETREATS = 2  # before a tunnel is given up
_ALIGNING = 0.7  # m from the goal, within which the tool is turned as the goal asks
_REVERSED = LEVER * np.pi / 2  # of the goal's error: more than a quarter turn, which no short retreat mends
_STEPS = 20
_SHUNNED = 0.05  # m that a vertex seems farther for each failure from it


def eet(problem: Problem, checker: Checker, seed: int, budget: Budget, *, repel: bool = True) -> list[Array]:
    """A path to the goal tasks. With `repel`, links slide along obstacles instead of stopping at them."""
    search = Search(problem, checker, seed, budget, repel)
    if search.found is None:
        search.try_goal(0)
    goal = search.space.goal
    tunnels = Tunnels(search, goal) if goal is not None and search.space.in_base else None
    root, rounds = 0, 0
    main: Array | None = None  # the first tunnel that brought the tool to the goal, the wrong way round
    while search.found is None:
        if tunnels is not None and (tunnel := tunnels.to_goal(root, along_arm=rounds % 3 != 2)) is not None:
            end = _Passage(search, tunnel, root, to_goal=True).follow()
            if main is None and end is not None and _reversed(search, end):
                main = tunnel
        rounds += 1
        # Uniform joint samples find what no tunnel shows, and bring the next tunnel another posture.
        for _ in range(2 * rounds if search.found is None else 0):
            root = search.extend_joints(search.uniform())
        if search.found is None:
            search.try_goal(root)
        if search.found is None and tunnels is not None and main is not None:
            root = _turned(search, tunnels.siding(main)) or root
    return search.tree.path(search.found)


def _reversed(search: Search, vertex: int) -> bool:
    return search.space.remaining(search.tree.q(vertex)) > _REVERSED


def _turned(search: Search, siding: Array | None) -> int | None:
    """A vertex at the end of the siding."""
    if siding is None:
        return None
    entry = int(np.linalg.norm(search.tree.places.all[:, :3] - siding[0, :3], axis=1).argmin())
    return _Passage(search, siding, entry, to_goal=False).follow()


class _Passage:
    """One attempt at one tunnel, with the vertices that grow from `root`."""

    def __init__(self, search: Search, tunnel: Array, root: int, to_goal: bool) -> None:
        self._search, self._tunnel, self._to_goal = search, tunnel, to_goal
        self._failures = {root: 0}  # of each vertex that belongs to this attempt

    def follow(self) -> int | None:
        """Ends at the goal or a siding's end, or when retreating has not helped. Gives a vertex in the last sphere."""
        search, tree = self._search, self._search.tree
        vertex = next(iter(self._failures))
        index = farthest = self._ahead_of(vertex)
        spread, retreats, fresh = _CALM, 0, True
        through: int | None = None
        while search.found is None and (self._to_goal or through is None):
            if not fresh:
                vertex = self._nearest(self._tunnel[min(index, len(self._tunnel) - 1), :3])
            count = len(tree)
            end = self._extend(vertex, index, spread, fresh)
            self._failures.update(dict.fromkeys(range(count, len(tree)), 0))
            if fresh := (ahead := self._ahead_of(end)) > index:
                if ahead > farthest:
                    farthest, retreats = ahead, 0
                vertex, index, spread = end, ahead, _CALM
                through = end if ahead == len(self._tunnel) else through
                continue
            self._failures[vertex] += 1
            self._failures[end] += 1
            spread *= 1 + _RATE
            if spread >= 1:
                if retreats == _RETREATS or (through is not None and _reversed(search, through)):
                    break
                retreats += 1
                index, spread = max(farthest - retreats, 0), _TURNING
        return through

    def _extend(self, vertex: int, index: int, spread: float, fresh: bool) -> int:
        search, space, random = self._search, self._search.space, self._search.random
        q, last = search.tree.q(vertex), index == len(self._tunnel)
        sphere = self._tunnel[index - last]
        aligning = self._to_goal and np.linalg.norm(self._tunnel[-1, :3] - sphere[:3]) < _ALIGNING
        if spread > _JOINTS:
            target = np.clip(q + random.normal(0, spread / 2, len(q)) / search.stepper.scale, *search.problem.bounds)
            end = search.extend_joints(target, vertex)
        elif last and fresh:
            end = vertex
        else:
            position = sphere[:3] + (0 if fresh else random.normal(0, min(spread / _CALM, 4) * sphere[3] / 3, 3))
            if spread > _TURNING and random.random() < 0.7:
                turn = so3.exp(random.normal(0, min(2 * spread, 0.6) * np.pi, 3))
                wish = space.to_pose(position, turn.dot(space.pose(q)[:3, :3]))
            elif aligning and (fresh or random.random() < 0.3):
                wish = space.to_pose(position, None)
            else:
                wish = space.to_place(position)

            def inside(q: Array) -> bool:
                return fresh and bool(np.linalg.norm(space.pose(q)[:3, 3] - sphere[:3]) < 0.6 * sphere[3])

            end = search.grow(vertex, search.stepper.run(q, wish, _STEPS, inside))
        return search.try_goal(end) if last and self._to_goal else end

    def _ahead_of(self, vertex: int) -> int:
        """The number of the sphere after the last one that holds the vertex's tool, or else of the nearest."""
        apart = np.linalg.norm(self._tunnel[:, :3] - self._search.tree.places.all[vertex, :3], axis=1)
        holding = np.flatnonzero(apart < 0.9 * self._tunnel[:, 3])
        return int(holding[-1]) + 1 if len(holding) else int(apart.argmin())

    def _nearest(self, position: Array) -> int:
        vertices = list(self._failures)
        apart = np.linalg.norm(self._search.tree.places.all[vertices, :3] - position, axis=1)
        return vertices[int((apart + _SHUNNED * np.array(list(self._failures.values()))).argmin())]
