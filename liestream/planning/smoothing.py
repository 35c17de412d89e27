"""Post-processing of a planner's path: retracing, shortcutting, an elastic band and a B-spline."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline

from liestream.messages import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import connect, cost, equalities, project
from liestream.planning.local_planner import GOAL_STEPS, LocalPlanner
from liestream.planning.problem import Budget
from liestream.planning.task_space import TaskSpace

_LOOKAHEAD = 0.12  # m by which the tool's target leads it; a loop that closes within this is left out
_RETRACE_STEPS = 10
_SHORTCUTS, _WORTHWHILE = 40, 0.97
_SPACING, _FINE = 0.12, 0.02  # rad or m: between the points of the band, and between the samples of the result
_ROUNDS = (20, 5, 0)
_CLEARANCE = 0.04  # m beyond the margin, where the controller does not yet slow the arm


def retraced(checker: Checker, path: Sequence[Array], budget: Budget) -> list[Array] | None:
    """Follows the tool's path again with the local planner, which drops random postures. None if it needs them."""
    space, local = TaskSpace(checker), LocalPlanner(checker, budget)
    way = np.array([space.pose(q)[:3, 3] for q in path])
    again, index = [path[0]], 0

    def close(q: Array) -> bool:
        return math.dist(space.pose(q)[:3, 3], way[index]) < _LOOKAHEAD / 2

    while index < len(way) - 1 and not checker.at_goal(again[-1]):
        within = np.flatnonzero(np.linalg.norm(way[index:] - space.pose(again[-1])[:3, 3], axis=1) < _LOOKAHEAD)
        if not len(within):
            return None
        index = min(index + int(within[-1]) + 1, len(way) - 1)
        again += local.run(again[-1], space.to_point(way[index]), _RETRACE_STEPS, close)
    again += local.run(again[-1], space.to_goal, GOAL_STEPS, checker.at_goal)
    return again if checker.at_goal(again[-1]) else None


def shortened(checker: Checker, path: Sequence[Array], seed: int, budget: Budget) -> list[Array]:
    """Random shortcutting. A shortcut is taken if it is free and lowers `path_cost`."""
    random, points = np.random.default_rng([seed, 10]), _divided(path, _SPACING)
    for attempt in range(_SHORTCUTS):
        budget.require(checker.checks)
        first, last = sorted(random.integers(len(points), size=2).tolist()) if attempt else (0, len(points) - 1)
        a, b, before = points[first], points[last], points[first : last + 1]
        if math.dist(a, b) < _WORTHWHILE * path_cost(checker, before) and (chain := connect(checker, a, b)) is not None:
            cut = _divided([a, *chain], _SPACING)
            if path_cost(checker, cut) < path_cost(checker, before):
                points[first : last + 1] = cut
        if attempt % 10 == 9:
            points = _without_detours(checker, points, budget)
    return points


def _without_detours(checker: Checker, points: list[Array], budget: Budget) -> list[Array]:
    """Partial shortcuts (Geraerts and Overmars, IJRR 2007): straightens one joint at a time, fully or halfway."""
    for joint in reversed(range(len(points[0]))):
        for share in (1.0, 0.5):
            budget.require(checker.checks)
            even, lengths = np.array(points), _lengths(points)
            line = np.interp(lengths, lengths[[0, -1]], even[[0, -1], joint])
            even[1:-1, joint] += share * (line - even[:, joint])[1:-1]
            tried = list(even)
            shorter = path_cost(checker, tried) < _WORTHWHILE * path_cost(checker, points)
            if shorter and all(map(checker.free, tried)) and checker.path(tried):
                points = tried
                break
    return points


def smoothed(checker: Checker, path: Sequence[Array], budget: Budget) -> list[Array]:
    """Dense samples of a collision-checked cubic B-spline along the path, or of the path itself if none is free."""
    if _lengths(path)[-1] > _FINE:
        for rounds in _ROUNDS:
            band = _resampled(path, _SPACING if rounds else _SPACING / 3)
            for _ in range(rounds):
                budget.require(checker.checks)
                _relax(checker, band)
            if checker.path(curve := _spline(checker, band)):
                return curve
    return _divided(path, _FINE)


def _relax(checker: Checker, band: list[Array]) -> None:
    """One pass of a variant of the elastic band (Quinlan and Khatib, ICRA 1993).

    Each point is pulled to 0.2 q[i] + 0.4 (q[i-1] + q[i+1]), then pushed from obstacles by damped least squares.
    """
    constraints, costly = equalities(checker.problem), bool(checker.problem.costs)
    for index in range(1, len(band) - 1):
        before, old, after = band[index - 1 : index + 2]
        q = 0.2 * old + 0.4 * (before + after)
        clearance = _CLEARANCE * min(index / 3, (len(band) - 1 - index) / 3, 1.0)  # the ends may lie on a margin
        violation, found = checker.check(q, clearance)
        if found:
            gradients = np.concatenate([near.gradients for near in found])
            shortfalls = np.concatenate([0.7 * np.maximum(clearance - near.distances, 0.0) for near in found])
            q = q + np.linalg.solve(gradients.T.dot(gradients) + 0.02 * np.eye(len(q)), gradients.T.dot(shortfalls))
        if constraints:
            q = project(checker, q, constraints, steps=4)[0]
        if costly and cost(checker, q) > max(cost(checker, each) for each in (before, old, after)):
            continue
        if checker.free(q) if found or constraints else violation is None:
            band[index] = q


def _spline(checker: Checker, band: list[Array]) -> list[Array]:
    spans = len(band) - 3
    spline = BSpline(np.clip(np.arange(-3, spans + 4), 0, spans), np.array(band), 3)
    curve = _resampled(list(spline(np.linspace(0, spans, 40 * spans))), _FINE)
    if constraints := equalities(checker.problem):
        curve[1:-1] = [project(checker, q, constraints, steps=4)[0] for q in curve[1:-1]]
    return [band[0], *curve[1:-1], band[-1]]


def path_cost(checker: Checker, path: Sequence[Array]) -> float:
    """The length in joint space, plus every rise of the cost tasks along the way."""
    costs = [cost(checker, q) for q in path] if checker.problem.costs else []
    return float(_lengths(path)[-1] + np.maximum(np.diff(costs), 0.0).sum())


def _lengths(path: Sequence[Array]) -> Array:
    return np.cumsum([0.0, *(math.dist(a, b) for a, b in pairwise(path))])


def _divided(path: Sequence[Array], spacing: float) -> list[Array]:
    """The same motion, with its corners, in steps of at most `spacing`."""
    steps = (np.linspace(a, b, math.ceil(math.dist(a, b) / spacing) + 1)[1:] for a, b in pairwise(path))
    return [path[0], *(q for edge in steps for q in edge)]


def _resampled(path: Sequence[Array], spacing: float) -> list[Array]:
    """At least four points, evenly along it."""
    lengths = _lengths(path)
    stations = np.linspace(0, lengths[-1], max(math.ceil(lengths[-1] / spacing) + 1, 4))
    return list(np.array([np.interp(stations, lengths, joint) for joint in np.transpose(path)]).T.copy())
