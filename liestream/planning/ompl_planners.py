"""OMPL's search in joint space, with our checker, our goals, and projection onto the path tasks."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from liestream.errors import require
from liestream.lie.arrays import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import cost, equalities, joined, project, sample_goals, valid_start
from liestream.planning.problem import Budget, NoPlan, Problem

_HELD_RANGE, _COST_RANGE = 1.0, 0.5  # rad or m: a tree's step under path tasks, and under costs
_COLD, _WARMING = 0.002, 1.1


def rrt_connect(problem: Problem, checker: Checker, seed: int, budget: Budget) -> list[Array]:
    """OMPL's RRTConnect, from a valid start to sampled goals. It ignores cost tasks."""
    return _search(problem, checker, seed, budget, weigh=False)


def trrt(problem: Problem, checker: Checker, seed: int, budget: Budget) -> list[Array]:
    """Two trees that keep to the valleys of the cost tasks.

    OMPL's Python package leaves out its TRRT, so this is its RRTConnect with TRRT's transition test on each motion.
    """
    return _search(problem, checker, seed, budget, weigh=bool(problem.costs))


OMPL_PLANNERS = (rrt_connect, trrt)


class _Transitions:
    """Lets a tree grow downhill, and uphill as far as a temperature allows that rises with each refusal."""

    def __init__(self, checker: Checker, roots: list[Array]) -> None:
        self._checker, self._temperature = checker, _COLD
        self._grown = {q.tobytes(): cost(checker, q) for q in roots}

    def allows(self, a: Array, b: Array) -> bool:
        old, new = (a, b) if a.tobytes() in self._grown else (b, a)
        height = cost(self._checker, new)
        climb = max(height, cost(self._checker, (a + b) / 2)) - self._grown[old.tobytes()]
        if climb > self._temperature * math.log(2):
            self._temperature *= _WARMING
            return False
        if climb > 0:
            self._temperature = max(self._temperature / 2, _COLD)
        self._grown[new.tobytes()] = height
        return True


def _search(problem: Problem, checker: Checker, seed: int, budget: Budget, weigh: bool) -> list[Array]:
    ompl = require("ompl", "plan")
    start, goals = valid_start(checker), sample_goals(problem, checker, seed, budget)
    transitions = _Transitions(checker, [start, *goals]) if weigh else None

    held, projections = equalities(problem), {q.tobytes(): q for q in (start, *goals)}
    step = _COST_RANGE if weigh else _HELD_RANGE if held else None

    # A state stands for its projection. OMPL's ProjectedStateSpace wastes most samples on an arm, where the constraint
    # has many separate sheets: it takes no step towards a sample that it cannot walk all the way to.
    def meant(state: Array) -> Array:
        if held and (key := state.tobytes()) not in projections:
            projections[key] = project(checker, state, held, steps=8)[0]
        return projections[state.tobytes()] if held else state

    def free(state: Array) -> bool:
        return math.dist(state, q := meant(state)) <= _HELD_RANGE and checker.free(q)

    def passable(a: Array, b: Array) -> bool:
        if held and not free(b):
            return False
        a, b = meant(a), meant(b)
        return (transitions is None or transitions.allows(a, b)) and joined(checker, a, b) is not None

    level = ompl.util.getLogLevel()
    ompl.util.setLogLevel(ompl.util.LOG_NONE)
    try:
        # OMPL protests at a second seed, but gives it to every generator that is made afterwards.
        ompl.util.RNG.setSeed(int(np.random.default_rng(seed).integers(1, 2**31)))
        nodes = _solve(ompl, problem, start, goals, free, passable, lambda: budget.spent(checker.checks), step)
    finally:
        ompl.util.setLogLevel(level)
    if nodes is None:
        budget.require(checker.checks)
        raise NoPlan("OMPL refused the start or the goals")
    if not held:
        return nodes
    path = [start]
    for a, b in pairwise(map(meant, nodes)):
        if (chain := joined(checker, a, b)) is None:
            raise NoPlan("OMPL's path does not keep to the path tasks")
        path += chain
    return path


def _solve(
    ompl: Any,
    problem: Problem,
    start: Array,
    goals: list[Array],
    free: Callable[[Array], bool],
    passable: Callable[[Array, Array], bool],
    spent: Callable[[], bool],
    step: float | None,
) -> list[Array] | None:
    base, dof = ompl.base, len(start)
    space, bounds = base.RealVectorStateSpace(dof), base.RealVectorBounds(dof)
    for joint, (low, high) in enumerate(zip(*problem.bounds, strict=True)):
        bounds.setLow(joint, low)
        bounds.setHigh(joint, high)
    space.setBounds(bounds)
    information = base.SpaceInformation(space)

    def read(state: Any) -> Array:
        return np.array(state[0:dof])

    def state_of(q: Array) -> Any:
        state = information.allocState()
        state[0:dof] = q.tolist()
        return state

    class Motions(base.MotionValidator):  # type: ignore[misc, name-defined]
        def checkMotion(self, a: Any, b: Any) -> bool:
            return passable(read(a), read(b))

    motions = Motions(information)
    information.setStateValidityChecker(lambda state: free(read(state)))
    information.setMotionValidator(motions)
    information.setup()
    question, goal = base.ProblemDefinition(information), base.GoalStates(information)
    question.addStartState(state_of(start))
    for q in goals:
        goal.addState(state_of(q))
    question.setGoal(goal)
    planner = ompl.geometric.RRTConnect(information)
    if step is not None:
        planner.setRange(step)
    planner.setProblemDefinition(question)
    planner.setup()
    planner.solve(base.PlannerTerminationCondition(spent))
    return [read(state) for state in question.getSolutionPath().getStates()] if question.hasExactSolution() else None
