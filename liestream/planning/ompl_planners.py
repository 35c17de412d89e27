"""OMPL's joint-space planners, with our collision checker, our goal sampling and projection onto the path tasks."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from liestream.errors import require
from liestream.messages import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import connect, cost, equalities, project, sample_goals, valid_start
from liestream.planning.problem import Budget, NoPlan, Problem

_CONSTRAINED_RANGE, _COST_RANGE = 1.0, 0.5  # rad or m: a tree's step under path tasks, and under costs
_MIN_TEMPERATURE, _HEATING = 0.002, 1.1


def rrt_connect(problem: Problem, checker: Checker, seed: int, budget: Budget) -> list[Array]:
    """RRT-Connect (Kuffner and LaValle, ICRA 2000) from the start to sampled goals. It ignores cost tasks."""
    return _search(problem, checker, seed, budget, use_costs=False)


def trrt(problem: Problem, checker: Checker, seed: int, budget: Budget) -> list[Array]:
    """RRT-Connect with the transition test of T-RRT, since OMPL's Python package lacks TRRT. It follows low costs."""
    return _search(problem, checker, seed, budget, use_costs=bool(problem.costs))


OMPL_PLANNERS = (rrt_connect, trrt)


class _TransitionTest:
    """A deterministic variant of T-RRT's transition test (Jaillet, Cortés and Siméon, IEEE T-RO 2010).

    An edge whose cost rises by dc passes if exp(-dc / T) >= 1/2. The temperature T rises with each rejection, and
    halves with each accepted climb.
    """

    def __init__(self, checker: Checker, roots: list[Array]) -> None:
        self._checker, self._temperature = checker, _MIN_TEMPERATURE
        self._costs = {q.tobytes(): cost(checker, q) for q in roots}

    def allows(self, a: Array, b: Array) -> bool:
        old, new = (a, b) if a.tobytes() in self._costs else (b, a)
        new_cost = cost(self._checker, new)
        climb = max(new_cost, cost(self._checker, (a + b) / 2)) - self._costs[old.tobytes()]
        if climb > self._temperature * math.log(2):
            self._temperature *= _HEATING
            return False
        if climb > 0:
            self._temperature = max(self._temperature / 2, _MIN_TEMPERATURE)
        self._costs[new.tobytes()] = new_cost
        return True


def _search(problem: Problem, checker: Checker, seed: int, budget: Budget, use_costs: bool) -> list[Array]:
    ompl = require("ompl", "plan")
    start, goals = valid_start(checker), sample_goals(problem, checker, seed, budget)
    transitions = _TransitionTest(checker, [start, *goals]) if use_costs else None

    constraints, projections = equalities(problem), {q.tobytes(): q for q in (start, *goals)}
    step = _COST_RANGE if use_costs else _CONSTRAINED_RANGE if constraints else None

    # A state stands for its projection. OMPL's ProjectedStateSpace wastes most samples on an arm, where the constraint
    # has many separate sheets: it takes no step towards a sample that it cannot walk all the way to.
    def projected(state: Array) -> Array:
        if constraints and (key := state.tobytes()) not in projections:
            projections[key] = project(checker, state, constraints, steps=8)[0]
        return projections[state.tobytes()] if constraints else state

    def free(state: Array) -> bool:
        return math.dist(state, q := projected(state)) <= _CONSTRAINED_RANGE and checker.free(q)

    def motion_valid(a: Array, b: Array) -> bool:
        if constraints and not free(b):
            return False
        a, b = projected(a), projected(b)
        return (transitions is None or transitions.allows(a, b)) and connect(checker, a, b) is not None

    level = ompl.util.getLogLevel()
    ompl.util.setLogLevel(ompl.util.LOG_NONE)
    try:
        # OMPL warns of a second seed, but gives it to every generator that is made afterwards.
        ompl.util.RNG.setSeed(int(np.random.default_rng(seed).integers(1, 2**31)))
        nodes = _solve(ompl, problem, start, goals, free, motion_valid, lambda: budget.spent(checker.checks), step)
    finally:
        ompl.util.setLogLevel(level)
    if nodes is None:
        budget.require(checker.checks)
        raise NoPlan("OMPL refused the start or the goals")
    if not constraints:
        return nodes
    path = [start]
    for a, b in pairwise(map(projected, nodes)):
        if (chain := connect(checker, a, b)) is None:
            raise NoPlan("OMPL's path does not keep to the path tasks")
        path += chain
    return path


def _solve(
    ompl: Any,
    problem: Problem,
    start: Array,
    goals: list[Array],
    free: Callable[[Array], bool],
    motion_valid: Callable[[Array, Array], bool],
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
            return motion_valid(read(a), read(b))

    motions = Motions(information)
    information.setStateValidityChecker(lambda state: free(read(state)))
    information.setMotionValidator(motions)
    information.setup()
    query, goal = base.ProblemDefinition(information), base.GoalStates(information)
    query.addStartState(state_of(start))
    for q in goals:
        goal.addState(state_of(q))
    query.setGoal(goal)
    planner = ompl.geometric.RRTConnect(information)
    if step is not None:
        planner.setRange(step)
    planner.setProblemDefinition(query)
    planner.setup()
    planner.solve(base.PlannerTerminationCondition(spent))
    return [read(state) for state in query.getSolutionPath().getStates()] if query.hasExactSolution() else None
