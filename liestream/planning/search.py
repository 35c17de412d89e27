"""What the tree planners do alike: start, grow, and try for the goal."""

from numbers import Integral

import numpy as np

from liestream.errors import InputError
from liestream.lie.arrays import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import valid_start
from liestream.planning.local_planner import GOAL_STEPS, Stepper
from liestream.planning.problem import Budget, Problem
from liestream.planning.task_space import TaskSpace
from liestream.planning.tree import Tree

_VERTEX_EVERY = 4  # steps of the local planner
_RANGE = 1.5  # m of one joint-space extension


class Search:
    """One tree in one problem. `found` is a vertex that meets the goal, once there is one."""

    def __init__(
        self, problem: Problem, checker: Checker, seed: int, budget: Budget, repel: bool = True, relax: float = 0.0
    ) -> None:
        if checker.problem is not problem:
            raise InputError("this Checker was made for another Problem; pass Checker(problem)")
        if not problem.goals:
            raise InputError('there is nowhere to plan to: give at least one task whose priority is "goal"')
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed is a whole number, 0 or more, not {seed!r}")
        start = valid_start(checker)
        self.found: int | None = 0 if checker.arrived(start) else None
        self.problem: Problem = problem
        self.checker: Checker = checker
        self.budget: Budget = budget
        self.random: np.random.Generator = np.random.default_rng(seed)
        self.space: TaskSpace = TaskSpace(checker)
        self.stepper: Stepper = Stepper(checker, budget, repel, relax)
        self.tree: Tree = Tree(start, self.space.place(start))
        self._untried: list[float] = []  # each vertex's way to the goal, or infinity once it has tried

    def grow(self, vertex: int, trail: list[Array], every: int = _VERTEX_EVERY) -> int:
        """Adds a trail, with a vertex `every` so many steps. Gives its last vertex, or `vertex` if it is empty."""
        for first in range(0, len(trail), every):
            part = trail[first : first + every]
            vertex = self.tree.add(vertex, part, self.space.place(part[-1]))
        return vertex

    def try_goal(self, vertex: int) -> int:
        """Lets the controller run from a vertex to the goal, and gives the vertex at which it ended."""
        trail = self.stepper.run(self.tree.q(vertex), self.space.to_goal, GOAL_STEPS, self.checker.arrived)
        end = self.grow(vertex, trail)
        if self.checker.arrived(self.tree.q(end)):
            self.found = end
        return end

    def try_goal_from_nearest(self) -> bool:
        """`try_goal` from the nearest vertex that has not tried. False if all have."""
        tree, untried = self.tree, self._untried
        untried += [self.space.remaining(tree.q(vertex)) for vertex in range(len(untried), len(tree))]
        if untried[vertex := int(np.argmin(untried))] == np.inf:
            return False
        self.try_goal(vertex)
        untried[vertex] = np.inf
        untried += [np.inf] * (len(tree) - len(untried))  # they lie on the way that has just failed
        return True

    def uniform(self) -> Array:
        """A configuration from anywhere in the joints' ranges."""
        return self.random.uniform(*self.problem.bounds)

    def nearest_joints(self, q: Array) -> tuple[int, float]:
        """The vertex nearest to a configuration, and how far it is, in metres of motion."""
        distances = self.tree.joints.distances(q, self.stepper.scale)
        return int(distances.argmin()), float(distances.min())

    def extend_joints(self, target: Array, vertex: int | None = None) -> int:
        """Grows in joint space from a vertex, by default the nearest, until blocked. Gives the vertex at the end."""
        vertex = self.nearest_joints(target)[0] if vertex is None else vertex
        trail = self.stepper.straight(self.tree.q(vertex), target, _RANGE)
        return self.grow(vertex, trail, max(len(trail), 1))
