"""An expansive-space tree in task space, whose edges the local planner makes.

A vertex is extended with a probability in proportion to one of these weights:

    edges: 1 / children,    exploration: w,    combined: w / (1 + exp(-b dc))

w is the unexplored task-space distance around the vertex, and dc the fall in obstacle cost along the edge that led to
it. Source: Behnisch, "Task Level Motion Planning", dissertation, Bielefeld, 2012.
"""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget, Problem
from liestream.planning.search import Search
from liestream.planning.task_space import LEVER

Weights = Literal["edges", "exploration", "combined"]
Sampler = Literal["weighted", "task-dispersion", "joint-dispersion"]

_GOAL_BIAS = 0.3
_CANDIDATES = 5
_RADIUS = 0.5  # m, the deviation of a target's distance from its vertex
_CONCENTRATION = 10.0  # of a target's axis about its vertex's
_STEEPNESS = 5.0  # b in the combined weight
_STEPS = 15
_REACHED = 0.05  # m


def task_tree(
    problem: Problem,
    checker: Checker,
    seed: int,
    budget: Budget,
    *,
    relax: float = 1.0,
    weights: Weights = "exploration",
    sampler: Sampler = "weighted",
) -> list[Array]:
    """A path to the goal tasks, searched over the tool's position, and its axis if the goal orients it.

    The "weighted" sampler picks a vertex by `weights`. The other two reduce dispersion: they fill the largest gap in
    task space or in joint space. `relax`, from 0 to 1, lets obstacles bend the tool's path.
    """
    for name, value, known in (("weights", weights, get_args(Weights)), ("sampler", sampler, get_args(Sampler))):
        if value not in known:
            raise InputError(f"{name} is one of {', '.join(known)}, not {value!r}")
    if not isinstance(relax, int | float) or not 0 <= relax <= 1:
        raise InputError(f"relax is from 0 to 1, not {relax!r}")
    search = Search(problem, checker, seed, budget, relax=relax)
    explorer = Explorer(search, weights)
    explore = {
        "weighted": explorer.by_weight,
        "task-dispersion": explorer.into_task_gap,
        "joint-dispersion": explorer.into_joint_gap,
    }[sampler]
    return goal_biased(search, explore)


def goal_biased(search: Search, explore: Callable[[], object]) -> list[Array]:
    """Calls `explore`, and now and then tries for the goal from the nearest vertex, until there is a path."""
    while search.found is None:
        wants_goal = len(search.tree) == 1 or search.random.random() < _GOAL_BIAS
        if not (wants_goal and search.try_goal_from_nearest()):
            explore()
    return search.tree.path(search.found)


class Explorer:
    """Three ways to add a branch to a search's tree."""

    def __init__(self, search: Search, weights: Weights) -> None:
        self._search, self._weights = search, weights
        self._exploration: list[float] = []  # w of each vertex
        self._exploitation: list[float] = []  # and its factor in the combined weight

    def by_weight(self) -> None:
        """Extends a vertex drawn by its weight, towards the most isolated of a few targets near it."""
        tree = self._search.tree
        for vertex in range(len(self._exploration), len(tree)):
            way = tree.points.all[vertex] - tree.points.all[tree.parents[vertex]]
            self._exploration.append(float(np.linalg.norm(way)) if vertex else _RADIUS)
            self._exploitation.append(0.5)
        if self._weights == "edges":
            odds = 1 / np.maximum([len(children) for children in tree.children], 1)
        else:
            odds = (np.array(self._exploration) + 1e-6) * (self._exploitation if self._weights == "combined" else 1.0)
        vertex = int(self._search.random.choice(len(odds), p=odds / odds.sum()))
        target, runner_up = self._target_near(vertex)
        if self._extend(vertex, target) == vertex:
            self._exploration[vertex] /= 2
            return
        before, after = self._search.local.obstacle_costs
        self._exploration[vertex] = min(runner_up, self._exploration[vertex])
        self._exploration.append(float(np.linalg.norm(tree.points.all[-1] - tree.points.all[vertex])))
        self._exploitation.append(max(0.5 + 0.5 * math.tanh(_STEEPNESS * (before - after) / 2), 1e-3))

    def into_task_gap(self) -> None:
        """Extends towards the task-space sample farthest from the tree, or the next if that is not reached."""
        search, points = self._search, self._search.tree.points
        targets = [search.space.point(search.uniform()) for _ in range(_CANDIDATES)]
        gaps = [(points.distances(target), target) for target in targets]
        for distances, target in sorted(gaps, key=lambda gap: -gap[0].min()):
            end = self._extend(int(distances.argmin()), target, 2 * _STEPS)
            if np.linalg.norm(points.all[end] - target) < _REACHED:
                return

    def into_joint_gap(self) -> None:
        """Extends the vertex beside the largest of a few joint-space gaps, which revisits points in new postures."""
        gaps = [self._search.nearest_joints(self._search.uniform()) for _ in range(_CANDIDATES)]
        for vertex, _ in sorted(gaps, key=lambda gap: -gap[1]):
            if self._extend(vertex, self._target_near(vertex)[0]) != vertex:
                return

    def _extend(self, vertex: int, target: Array, steps: int = _STEPS) -> int:
        search = self._search
        segment = search.local.run(search.tree.q(vertex), search.space.to_point(target), steps)
        return search.grow(vertex, segment, steps) if len(segment) > 1 else vertex

    def _target_near(self, vertex: int) -> tuple[Array, float]:
        """Of a few samples, the farthest from the vertex and its neighbours, and how far the second best is."""
        tree, random = self._search.tree, self._search.random
        point = tree.points.all[vertex]
        targets = point[:3] + _units(random.normal(size=(_CANDIDATES, 3))) * random.normal(0, _RADIUS, (_CANDIDATES, 1))
        if len(point) > 3:  # a projected normal approximates the von Mises-Fisher distribution
            axes = point[3:] / LEVER + random.normal(0, _CONCENTRATION**-0.5, (_CANDIDATES, 3))
            targets = np.hstack((targets, LEVER * _units(axes)))
        known = tree.points.all[[vertex, max(tree.parents[vertex], 0), *tree.children[vertex]]]
        isolation = np.linalg.norm(targets[:, None] - known, axis=2).min(axis=1)
        second, best = isolation.argsort()[-2:]
        return targets[best], float(isolation[second])


def _units(vectors: Array) -> Array:
    units: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units
