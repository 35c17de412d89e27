"""What the tree planners share: one tree, its local planner, and attempts to connect it to the goal."""

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import valid_start
from liestream.planning.local_planner import GOAL_STEPS, LocalPlanner
from liestream.planning.problem import Budget, Problem, check_seed
from liestream.planning.task_space import TaskSpace
from liestream.planning.tree import Tree

_VERTEX_EVERY = 4  # steps of the local planner
_MAX_EXTENSION = 1.5  # m of one joint-space extension


class Search:
    """One tree in one problem. `found` is a vertex that meets the goal, once there is one."""

    def __init__(
        self, problem: Problem, checker: Checker, seed: int, budget: Budget, repel: bool = True, relax: float = 0.0
    ) -> None:
        if checker.problem is not problem:
            raise InputError("this Checker was made for another Problem; pass Checker(problem)")
        if not problem.goals:
            raise InputError('there is nowhere to plan to: give at least one task whose priority is "goal"')
        check_seed(seed)
        start = valid_start(checker)
        self.found: int | None = 0 if checker.at_goal(start) else None
        self.problem: Problem = problem
        self.checker: Checker = checker
        self.budget: Budget = budget
        self.random: np.random.Generator = np.random.default_rng(seed)
        self.space: TaskSpace = TaskSpace(checker)
        self.local: LocalPlanner = LocalPlanner(checker, budget, repel, relax)
        self.tree: Tree = Tree(start, self.space.point(start))
        self._untried: list[float] = []  # each vertex's distance to the goal, or infinity once it has been tried

    def grow(self, vertex: int, segment: list[Array], every: int = _VERTEX_EVERY) -> int:
        """Adds a segment with a vertex `every` so many steps. Returns its last vertex, or `vertex` if it is empty."""
        for first in range(0, len(segment), every):
            part = segment[first : first + every]
            vertex = self.tree.add(vertex, part, self.space.point(part[-1]))
        return vertex

    def try_goal(self, vertex: int) -> int:
        """Runs the local planner from a vertex towards the goal, and returns the vertex at which it ended."""
        segment = self.local.run(self.tree.q(vertex), self.space.to_goal, GOAL_STEPS, self.checker.at_goal)
        end = self.grow(vertex, segment)
        if self.checker.at_goal(self.tree.q(end)):
            self.found = end
        return end

    def try_goal_from_nearest(self) -> bool:
        """`try_goal` from the nearest vertex that has not been tried. False if there is none."""
        tree, untried = self.tree, self._untried
        untried += [self.space.remaining(tree.q(vertex)) for vertex in range(len(untried), len(tree))]
        if untried[vertex := int(np.argmin(untried))] == np.inf:
            return False
        self.try_goal(vertex)
        untried[vertex] = np.inf
        untried += [np.inf] * (len(tree) - len(untried))  # they lie on the way that has just failed
        return True

    def uniform(self) -> Array:
        """A uniform sample of the joint space."""
        return self.random.uniform(*self.problem.bounds)

    def nearest_joints(self, q: Array) -> tuple[int, float]:
        """The vertex nearest to a configuration, and how far it is, in metres of motion."""
        distances = self.tree.joints.distances(q, self.local.scale)
        return int(distances.argmin()), float(distances.min())

    def extend_joints(self, target: Array, vertex: int | None = None) -> int:
        """Grows in joint space from a vertex, by default the nearest, until blocked. Returns the last vertex."""
        vertex = self.nearest_joints(target)[0] if vertex is None else vertex
        segment = self.local.straight(self.tree.q(vertex), target, _MAX_EXTENSION)
        return self.grow(vertex, segment, max(len(segment), 1))
