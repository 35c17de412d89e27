"""From a planner's jagged path to a short, round one with room to either side."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline

from liestream.lie.arrays import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import cost, equalities, joined, project
from liestream.planning.problem import Budget

_SHORTCUTS, _WORTHWHILE = 40, 0.97
_SPACING, _FINE = 0.12, 0.02  # rad or m: between the beads of the band, and between the samples of the result
_ROUNDS = (20, 5, 0)
_ROOM = 0.04  # m beyond the margin, where the controller does not yet slow the arm


def shortened(checker: Checker, path: Sequence[Array], seed: int, budget: Budget) -> list[Array]:
    """Cuts corners at random. A cut is taken if it is free, and saves more length than it adds in climbed cost."""
    random, points = np.random.default_rng([seed, 10]), _divided(path, _SPACING)
    for attempt in range(_SHORTCUTS):
        budget.require(checker.checks)
        first, last = sorted(random.integers(len(points), size=2).tolist()) if attempt else (0, len(points) - 1)
        a, b, before = points[first], points[last], points[first : last + 1]
        if math.dist(a, b) < _WORTHWHILE * effort(checker, before) and (chain := joined(checker, a, b)) is not None:
            cut = _divided([a, *chain], _SPACING)
            if effort(checker, cut) < effort(checker, before):
                points[first : last + 1] = cut
        if attempt % 10 == 9:
            points = _without_detours(checker, points, budget)
    return points


def _without_detours(checker: Checker, points: list[Array], budget: Budget) -> list[Array]:
    """Moves one joint after another evenly from end to end, or else halfway to that, where the others allow it."""
    for joint in reversed(range(len(points[0]))):
        for share in (1.0, 0.5):
            budget.require(checker.checks)
            even, places = np.array(points), _lengths(points)
            line = np.interp(places, places[[0, -1]], even[[0, -1], joint])
            even[1:-1, joint] += share * (line - even[:, joint])[1:-1]
            tried = list(even)
            shorter = effort(checker, tried) < _WORTHWHILE * effort(checker, points)
            if shorter and all(map(checker.free, tried)) and checker.path(tried):
                points = tried
                break
    return points


def smoothed(checker: Checker, path: Sequence[Array], budget: Budget) -> list[Array]:
    """Close samples of a spline along the path, checked anew. Where no spline is free, of the path itself."""
    if _lengths(path)[-1] > _FINE:
        for rounds in _ROUNDS:
            beads = _resampled(path, _SPACING if rounds else _SPACING / 3)
            for _ in range(rounds):
                budget.require(checker.checks)
                _relax(checker, beads)
            if checker.path(curve := _curve(checker, beads)):
                return curve
    return _divided(path, _FINE)


def _relax(checker: Checker, beads: list[Array]) -> None:
    """Draws each bead towards its neighbours, and pushes it from what is near."""
    held, costly = equalities(checker.problem), bool(checker.problem.costs)
    for index in range(1, len(beads) - 1):
        before, old, after = beads[index - 1 : index + 2]
        q = 0.2 * old + 0.4 * (before + after)
        room = _ROOM * min(index / 3, (len(beads) - 1 - index) / 3, 1.0)  # the ends may lie on a margin
        fault, found = checker.look(q, room)
        if found:
            slopes = np.concatenate([near.gradients for near in found])
            lacks = np.concatenate([0.7 * np.maximum(room - near.distances, 0.0) for near in found])
            q = q + np.linalg.solve(slopes.T.dot(slopes) + 0.02 * np.eye(len(q)), slopes.T.dot(lacks))
        if held:
            q = project(checker, q, held, steps=4)[0]
        if costly and cost(checker, q) > max(cost(checker, each) for each in (before, old, after)):
            continue
        if checker.free(q) if found or held else fault is None:
            beads[index] = q


def _curve(checker: Checker, beads: list[Array]) -> list[Array]:
    spans = len(beads) - 3
    spline = BSpline(np.clip(np.arange(-3, spans + 4), 0, spans), np.array(beads), 3)
    curve = _resampled(list(spline(np.linspace(0, spans, 40 * spans))), _FINE)
    if held := equalities(checker.problem):
        curve[1:-1] = [project(checker, q, held, steps=4)[0] for q in curve[1:-1]]
    return [beads[0], *curve[1:-1], beads[-1]]


def effort(checker: Checker, path: Sequence[Array]) -> float:
    """The length in joint space, and all the cost that is climbed on the way."""
    heights = [cost(checker, q) for q in path] if checker.problem.costs else []
    return float(_lengths(path)[-1] + np.maximum(np.diff(heights), 0.0).sum())


def _lengths(path: Sequence[Array]) -> Array:
    return np.cumsum([0.0, *(math.dist(a, b) for a, b in pairwise(path))])


def _divided(path: Sequence[Array], spacing: float) -> list[Array]:
    """The same motion, with its corners, in steps of at most `spacing`."""
    steps = (np.linspace(a, b, math.ceil(math.dist(a, b) / spacing) + 1)[1:] for a, b in pairwise(path))
    return [path[0], *(q for edge in steps for q in edge)]


def _resampled(path: Sequence[Array], spacing: float) -> list[Array]:
    """At least four points, evenly along it."""
    lengths = _lengths(path)
    places = np.linspace(0, lengths[-1], max(math.ceil(lengths[-1] / spacing) + 1, 4))
    return list(np.array([np.interp(places, lengths, joint) for joint in np.transpose(path)]).T.copy())
