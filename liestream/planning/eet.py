"""The Exploring/Exploiting Tree (EET), which pulls the tool through a workspace tunnel of free spheres.

A tool position is sampled in the next sphere, of centre c and radius r, and sigma sets the share of exploration:

    p ~ N(c, (min(gamma sigma, 4) r / 3)^2),    sigma = 1 / gamma on progress, sigma *= 1 + alpha on failure

As sigma grows, the tool's rotation is sampled too, then joints, and at 1 the search backtracks. Source: Rickert, Brock
and Knoll, "Balancing exploration and exploitation in motion planning", ICRA 2008. Our addition: a long load that
arrives reversed is led into a side tunnel and backed out, as in a three-point turn.
"""

import numpy as np

from liestream.lie import so3
from liestream.messages import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget, Problem
from liestream.planning.search import Search
from liestream.planning.task_space import LEVER
from liestream.planning.tunnels import Tunnels

_MIN_SIGMA = 1 / 18  # 1 / gamma: the sigma at which samples just fill a sphere
_ROTATION_SIGMA = 0.08  # above this sigma the tool's rotation is sampled too
_JOINT_SIGMA = 0.5  # and above this, joints
_ALPHA = 0.35  # the paper's 0.01 suits a local planner that stops at its first contact; ours slides on
_MAX_BACKTRACKS = 2  # before a tunnel is given up
_ALIGN_DISTANCE = 0.7  # m from the goal, within which the tool is turned as the goal asks
_REVERSED = LEVER * np.pi / 2  # a goal error of over a quarter turn, which backtracking does not remove
_STEPS = 20
_FAILURE_PENALTY = 0.05  # m that a vertex seems farther for each failure from it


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
            end = _TunnelFollower(search, tunnel, root, to_goal=True).follow()
            if main is None and end is not None and _reversed(search, end):
                main = tunnel
        rounds += 1
        # Uniform joint samples find paths that no tunnel shows, and start the next tunnel from another posture.
        for _ in range(2 * rounds if search.found is None else 0):
            root = search.extend_joints(search.uniform())
        if search.found is None:
            search.try_goal(root)
        if search.found is None and tunnels and main is not None and (side := tunnels.side_tunnel(main)) is not None:
            entry = int(np.linalg.norm(search.tree.points.all[:, :3] - side[0, :3], axis=1).argmin())
            root = _TunnelFollower(search, side, entry, to_goal=False).follow() or root
    return search.tree.path(search.found)


def _reversed(search: Search, vertex: int) -> bool:
    return search.space.remaining(search.tree.q(vertex)) > _REVERSED


class _TunnelFollower:
    """One attempt to follow one tunnel, with the vertices that grow from `root`."""

    def __init__(self, search: Search, tunnel: Array, root: int, to_goal: bool) -> None:
        self._search, self._tunnel, self._to_goal = search, tunnel, to_goal
        self._failures = {root: 0}  # of each vertex that belongs to this attempt

    def follow(self) -> int | None:
        """Runs to the tunnel's end, or until backtracking fails. Returns a vertex in the last sphere, if any."""
        search, tree = self._search, self._search.tree
        vertex = next(iter(self._failures))
        index = farthest = self._ahead_of(vertex)
        sigma, backtracks, greedy = _MIN_SIGMA, 0, True
        through: int | None = None
        while search.found is None and (self._to_goal or through is None):
            if not greedy:
                vertex = self._nearest(self._tunnel[min(index, len(self._tunnel) - 1), :3])
            count = len(tree)
            end = self._extend(vertex, index, sigma, greedy)
            self._failures.update(dict.fromkeys(range(count, len(tree)), 0))
            if greedy := (ahead := self._ahead_of(end)) > index:
                if ahead > farthest:
                    farthest, backtracks = ahead, 0
                vertex, index, sigma = end, ahead, _MIN_SIGMA
                through = end if ahead == len(self._tunnel) else through
                continue
            self._failures[vertex] += 1
            self._failures[end] += 1
            sigma *= 1 + _ALPHA
            if sigma >= 1:
                if backtracks == _MAX_BACKTRACKS or (through is not None and _reversed(search, through)):
                    break
                backtracks += 1
                index, sigma = max(farthest - backtracks, 0), _ROTATION_SIGMA
        return through

    def _extend(self, vertex: int, index: int, sigma: float, greedy: bool) -> int:
        search, space, random = self._search, self._search.space, self._search.random
        q, last = search.tree.q(vertex), index == len(self._tunnel)
        sphere = self._tunnel[index - last]
        aligning = self._to_goal and np.linalg.norm(self._tunnel[-1, :3] - sphere[:3]) < _ALIGN_DISTANCE
        if sigma > _JOINT_SIGMA:
            target = np.clip(q + random.normal(0, sigma / 2, len(q)) / search.local.scale, *search.problem.bounds)
            end = search.extend_joints(target, vertex)
        elif last and greedy:
            end = vertex
        else:
            position = sphere[:3] + (0 if greedy else random.normal(0, min(sigma / _MIN_SIGMA, 4) * sphere[3] / 3, 3))
            if sigma > _ROTATION_SIGMA and random.random() < 0.7:
                turn = so3.exp(random.normal(0, min(2 * sigma, 0.6) * np.pi, 3))
                task = space.to_pose(position, turn.dot(space.pose(q)[:3, :3]))
            elif aligning and (greedy or random.random() < 0.3):
                task = space.to_pose(position, None)
            else:
                task = space.to_point(position)

            def inside(q: Array) -> bool:
                return greedy and bool(np.linalg.norm(space.pose(q)[:3, 3] - sphere[:3]) < 0.6 * sphere[3])

            end = search.grow(vertex, search.local.run(q, task, _STEPS, inside))
        return search.try_goal(end) if last and self._to_goal else end

    def _ahead_of(self, vertex: int) -> int:
        """The index of the sphere after the last one that contains the vertex's tool, or else of the nearest."""
        apart = np.linalg.norm(self._tunnel[:, :3] - self._search.tree.points.all[vertex, :3], axis=1)
        holding = np.flatnonzero(apart < 0.9 * self._tunnel[:, 3])
        return int(holding[-1]) + 1 if len(holding) else int(apart.argmin())

    def _nearest(self, position: Array) -> int:
        vertices = list(self._failures)
        apart = np.linalg.norm(self._search.tree.points.all[vertices, :3] - position, axis=1)
        return vertices[int((apart + _FAILURE_PENALTY * np.array(list(self._failures.values()))).argmin())]
