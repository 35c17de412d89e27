"""Projection onto tasks, and what uses it: repairing the start, sampling goals and connecting configurations."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from liestream.messages import Array
from liestream.motion.tasks import Task
from liestream.motion.tasks.situation import RangeLimitedSituation
from liestream.motion.tasks.task import evaluate_task
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget, NoPlan, Problem

_MAX_STEP = 0.5  # rad or m
_DAMPING = 1e-5
_WELL_WITHIN = 0.1  # of a tolerance, so that the rest is left to smoothing and to the controller
_CLEARANCE = 0.004  # m, beyond the margin
_MAX_START_SHIFT = 0.3  # rad or m, for any joint
_ENOUGH_TRIES, _MAX_TRIES = 40, 150
_PROJECTION_SPACING = 0.15  # rad or m, between two projected configurations


def equalities(problem: Problem) -> list[Task]:
    """The equality constraints among the safety and path tasks, such as an upright gripper."""
    return [task for task in problem.constraints if not task.one_sided]


def project(
    checker: Checker, q: Array, tasks: Sequence[Task], *, clear: bool = False, steps: int = 30
) -> tuple[Array, bool]:
    """Projects q onto the tasks, and tells whether the result is within their tolerances.

        q -= (J^T J + (lambda + 0.02 |e|^2) I)^-1 J^T e

    Here e stacks the tasks' errors and J is its Jacobian. This is Levenberg-Marquardt IK, damped by the error as in
    Sugihara, IEEE T-RO 2011. With `clear`, e also holds the collision margins, and each step counts as a check.
    """
    problem = checker.problem
    for step in range(steps + 1):
        errors, jacobians, worst = [], [], 0.0
        for near in checker.check(q, _CLEARANCE)[1] if clear else ():
            errors.append(_CLEARANCE - near.distances)
            jacobians.append(-near.gradients)
            worst = max(worst, 1.0 - float(near.distances.min()) / _CLEARANCE * 1.5)
        at = RangeLimitedSituation(checker.body, q, problem.scene, problem.now, 0.0)
        for task in tasks:
            (error, jacobian, *_), _, tolerance = evaluate_task(task, at)
            worst = max([worst, *((error if task.one_sided else abs(error)) / (tolerance + 1e-9)).tolist()])
            errors.append(error[error > 0] if task.one_sided else error)
            jacobians.append(jacobian[error > 0] if task.one_sided else jacobian)
        if worst <= _WELL_WITHIN or step == steps:
            break
        error, jacobian = np.concatenate(errors), np.concatenate(jacobians)
        damping = (_DAMPING + 0.02 * error.dot(error)) * np.eye(len(q))
        move = np.linalg.solve(jacobian.T.dot(jacobian) + damping, jacobian.T.dot(error))
        length = math.hypot(*move.tolist())
        q = np.clip(q - move * min(1.0, _MAX_STEP / (length or 1.0)), *problem.bounds)
        if length < 1e-5:
            break
    return q, worst <= 1.0


def valid_start(checker: Checker) -> Array:
    """The problem's start, or a valid configuration close by, since a stuck arm stands right on a margin."""
    start = checker.problem.start
    if (violation := checker.violation(start)) is None:
        return start
    q, _ = project(checker, np.clip(start, *checker.problem.bounds), checker.constraints, clear=True)
    if np.abs(q - start).max() > _MAX_START_SHIFT or not checker.free(q):
        raise NoPlan(f"no plan can start here: {violation}; move the arm clear first")
    return q


def sample_goals(problem: Problem, checker: Checker, seed: int, budget: Budget, most: int = 6) -> list[Array]:
    """Up to `most` valid configurations that meet the goal tasks, nearest to the start first. Raises NoPlan."""
    random, wanted = np.random.default_rng([seed, 9]), (*problem.goals, *equalities(problem))
    goals: list[Array] = []
    violations: Counter[str] = Counter()
    for attempt in range(_MAX_TRIES):
        if len(goals) == most or (goals and attempt >= _ENOUGH_TRIES):
            break
        budget.require(checker.checks)
        spread = min(attempt / 8, 1.0)  # near the start at first, since short paths end there
        guess = problem.start + spread * (random.uniform(*problem.bounds) - problem.start)
        q, reached = project(checker, guess, wanted)
        if not reached:
            continue
        q = _unwrapped(checker, q)
        if (violation := checker.violation(q)) is not None:  # redundant joints may get it clear
            q, _ = project(checker, q, (*problem.goals, *checker.constraints), clear=True, steps=8)
            if not (checker.at_goal(q) and checker.free(q)):
                violations[violation] += 1
                continue
        if all(math.dist(q, other) > 0.05 for other in goals):
            goals.append(q)
    if goals:
        return sorted(goals, key=lambda q: math.dist(q, problem.start))
    if violations:
        raise NoPlan(f"the goal is in collision: there, {violations.most_common(1)[0][0]}")
    names = " and ".join(task.name for task in wanted)
    raise NoPlan(f"the goal is out of reach: no configuration was found that meets {names}")


def connect(checker: Checker, a: Array, b: Array) -> list[Array] | None:
    """The configurations after a, up to b, of a straight motion projected onto the equalities. None if blocked."""
    chain = [b]
    if tasks := equalities(checker.problem):
        count = math.ceil(math.dist(a, b) / _PROJECTION_SPACING)
        for step in range(1, count):
            q, reached = project(checker, a + (b - a) * (step / count), tasks, steps=6)
            if not (reached and checker.free(q)):
                return None
            chain.insert(-1, q)
    return chain if all(checker.edge(p, q) for p, q in zip([a, *chain], chain, strict=False)) else None


def cost(checker: Checker, q: Array) -> float:
    """The sum over the cost tasks of |W e|, the norm of the weighted error."""
    at, total = checker.situation(q), 0.0
    for task in checker.problem.costs:
        rows, weights, _ = evaluate_task(task, at)
        total += math.hypot(*(weights * (np.maximum(rows.error, 0.0) if task.one_sided else rows.error)).tolist())
    return total


def _unwrapped(checker: Checker, q: Array) -> Array:
    """Removes the whole turns of revolute joints that only lead away from the start."""
    problem = checker.problem
    lower, upper = problem.bounds
    revolute = np.abs(problem.robot.jacobian(q)[:3]).sum(axis=0) > 0.5
    nearer = q - math.tau * np.round((q - problem.start) / math.tau)
    nearer = np.where(revolute & (lower < nearer) & (nearer < upper), nearer, q)
    return nearer if checker.at_goal(nearer) else q
