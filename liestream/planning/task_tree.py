"""The task-space tree (Behnisch, 2012), whose edges the controller makes, and the joint-space tree that it replaces."""

import math
from typing import Literal, get_args

import numpy as np

from liestream.errors import InputError
from liestream.lie.arrays import Array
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
_STEEPNESS = 5.0  # of the exploitation weight in the obstacles' cost
_STEPS = 15
_ARRIVED = 0.05  # m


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
    """A path to the goal tasks, searched over the tool's position, and its axis if the goal turns it.

    The "weighted" sampler picks a vertex by `weights`: for having few "edges", for the room around it
    ("exploration"), or also for having led away from obstacles ("combined"). The other two fill the largest gap in
    the task space or in the joint space. `relax`, from 0 to 1, lets obstacles bend the tool's way.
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
    while search.found is None:
        if not (_wants_goal(search) and search.try_goal_from_nearest()):
            explore()
    return search.tree.path(search.found)


def joint_tree(problem: Problem, checker: Checker, seed: int, budget: Budget) -> list[Array]:
    """A rapidly-exploring tree in joint space, which tries for the goal just as `task_tree` does."""
    search = Search(problem, checker, seed, budget, relax=1.0)
    while search.found is None:
        if not (_wants_goal(search) and search.try_goal_from_nearest()):
            search.extend_joints(search.uniform())
    return search.tree.path(search.found)


def _wants_goal(search: Search) -> bool:
    return len(search.tree) == 1 or search.random.random() < _GOAL_BIAS


class Explorer:
    """Three ways to add a branch to a search's tree."""

    def __init__(self, search: Search, weights: Weights = "exploration") -> None:
        self._search, self._weights = search, weights
        self._room: list[float] = []  # each vertex's exploration weight
        self._relief: list[float] = []  # and its exploitation weight

    def by_weight(self) -> None:
        """From a vertex drawn by its weight, to the loneliest of a few targets near it."""
        tree = self._search.tree
        for vertex in range(len(self._room), len(tree)):
            way = tree.places.all[vertex] - tree.places.all[tree.parents[vertex]]
            self._room.append(float(np.linalg.norm(way)) if vertex else _RADIUS)
            self._relief.append(0.5)
        if self._weights == "edges":
            chances = 1 / np.maximum([len(children) for children in tree.children], 1)
        else:
            chances = (np.array(self._room) + 1e-6) * (self._relief if self._weights == "combined" else 1.0)
        vertex = int(self._search.random.choice(len(chances), p=chances / chances.sum()))
        target, runner_up = self._target_near(vertex)
        if self._extend(vertex, target) == vertex:
            self._room[vertex] /= 2
            return
        before, after = self._search.stepper.crowding
        self._room[vertex] = min(runner_up, self._room[vertex])
        self._room.append(float(np.linalg.norm(tree.places.all[-1] - tree.places.all[vertex])))
        self._relief.append(max(0.5 + 0.5 * math.tanh(_STEEPNESS * (before - after) / 2), 1e-3))

    def into_task_gap(self) -> None:
        """To the farthest from the tree of a few places of the tool, or to the next if that is not reached."""
        search, places = self._search, self._search.tree.places
        targets = [search.space.place(search.uniform()) for _ in range(_CANDIDATES)]
        gaps = [(places.distances(target), target) for target in targets]
        for distances, target in sorted(gaps, key=lambda gap: -gap[0].min()):
            end = self._extend(int(distances.argmin()), target, 2 * _STEPS)
            if np.linalg.norm(places.all[end] - target) < _ARRIVED:
                return

    def into_joint_gap(self) -> None:
        """From the vertex beside the largest of a few gaps in joint space, which revisits places in new postures."""
        gaps = [self._search.nearest_joints(self._search.uniform()) for _ in range(_CANDIDATES)]
        for vertex, _ in sorted(gaps, key=lambda gap: -gap[1]):
            if self._extend(vertex, self._target_near(vertex)[0]) != vertex:
                return

    def _extend(self, vertex: int, target: Array, steps: int = _STEPS) -> int:
        search = self._search
        trail = search.stepper.run(search.tree.q(vertex), search.space.to_place(target), steps)
        return search.grow(vertex, trail, steps) if len(trail) > 1 else vertex

    def _target_near(self, vertex: int) -> tuple[Array, float]:
        """Of a few samples, the farthest from the vertex and its neighbours, and how far the second best is."""
        tree, random = self._search.tree, self._search.random
        place = tree.places.all[vertex]
        targets = place[:3] + _units(random.normal(size=(_CANDIDATES, 3))) * random.normal(0, _RADIUS, (_CANDIDATES, 1))
        if len(place) > 3:  # a normal about the axis, projected, is all but von Mises and Fisher's distribution
            axes = place[3:] / LEVER + random.normal(0, _CONCENTRATION**-0.5, (_CANDIDATES, 3))
            targets = np.hstack((targets, LEVER * _units(axes)))
        known = tree.places.all[[vertex, max(tree.parents[vertex], 0), *tree.children[vertex]]]
        loneliness = np.linalg.norm(targets[:, None] - known, axis=2).min(axis=1)
        second, best = loneliness.argsort()[-2:]
        return targets[best], float(loneliness[second])


def _units(vectors: Array) -> Array:
    units: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units
