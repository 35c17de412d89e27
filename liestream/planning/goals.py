"""Configurations that meet tasks: a valid start, sampled goals, and motions that keep to the path tasks."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from liestream.lie.arrays import Array
from liestream.motion.tasks import Situation, Task
from liestream.motion.tasks.situation import Glance
from liestream.motion.tasks.task import weighed
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget, NoPlan, Problem

_LONGEST_STEP = 0.5  # rad or m
_DAMPING = 1e-5
_WELL_WITHIN = 0.1  # of a tolerance, so that the rest is left to smoothing and to the controller
_ROOM = 0.004  # m, beyond the margin
_FARTHEST_START = 0.3  # rad or m, for any joint
_ENOUGH_TRIES, _MOST_TRIES = 40, 150
_LINK = 0.15  # rad or m, between two projected configurations


class InvalidStart(NoPlan):
    """The arm breaks a safety or path task where it stands, and no small move mends that."""


class GoalInCollision(NoPlan):
    """Configurations meet the goal, but none of those found is allowed."""


class GoalOutOfReach(NoPlan):
    """No configuration was found that meets the goal, even with nothing in the way."""


def equalities(problem: Problem) -> list[Task]:
    """The safety and path tasks that a random configuration all but never meets, such as an upright gripper."""
    return [task for task in problem.constraints if not task.one_sided]


def project(
    checker: Checker, q: Array, tasks: Sequence[Task], *, clear: bool = False, steps: int = 30
) -> tuple[Array, bool]:
    """Newton's steps from q to where the tasks are well within tolerance, and whether they then are within it.

    With `clear` the steps also lead out of the checker's margins, and each counts as a check.
    """
    problem = checker.problem
    for step in range(steps + 1):
        errors, jacobians, worst = [], [], 0.0
        for near in checker.look(q, _ROOM)[1] if clear else ():
            errors.append(_ROOM - near.distances)
            jacobians.append(-near.gradients)
            worst = max(worst, 1.0 - float(near.distances.min()) / _ROOM * 1.5)
        at = Glance(checker.body, q, problem.scene, problem.now, 0.0)
        for task in tasks:
            (error, jacobian, *_), _, tolerance = weighed(task, at)
            worst = max([worst, *((error if task.one_sided else abs(error)) / (tolerance + 1e-9)).tolist()])
            errors.append(error[error > 0] if task.one_sided else error)
            jacobians.append(jacobian[error > 0] if task.one_sided else jacobian)
        if worst <= _WELL_WITHIN or step == steps:
            break
        error, jacobian = np.concatenate(errors), np.concatenate(jacobians)
        damping = (_DAMPING + 0.02 * error.dot(error)) * np.eye(len(q))
        move = np.linalg.solve(jacobian.T.dot(jacobian) + damping, jacobian.T.dot(error))
        length = math.hypot(*move.tolist())
        q = np.clip(q - move * min(1.0, _LONGEST_STEP / (length or 1.0)), *problem.bounds)
        if length < 1e-5:
            break
    return q, worst <= 1.0


def valid_start(checker: Checker) -> Array:
    """The problem's start, or an allowed configuration close by. An arm that is stuck stands right on a margin."""
    start = checker.problem.start
    if (fault := checker.fault(start)) is None:
        return start
    q, _ = project(checker, np.clip(start, *checker.problem.bounds), checker.held, clear=True)
    if np.abs(q - start).max() > _FARTHEST_START or not checker.free(q):
        raise InvalidStart(f"no plan can start here: {fault}; move the arm clear first")
    return q


def sample_goals(problem: Problem, checker: Checker, seed: int, budget: Budget, most: int = 6) -> list[Array]:
    """Up to `most` allowed configurations that meet the goal tasks, the nearest to the start first."""
    random, wanted = np.random.default_rng([seed, 9]), (*problem.goals, *equalities(problem))
    goals: list[Array] = []
    faults: Counter[str] = Counter()
    for attempt in range(_MOST_TRIES):
        if len(goals) == most or (goals and attempt >= _ENOUGH_TRIES):
            break
        budget.require(checker.checks)
        spread = min(attempt / 8, 1.0)  # near the start at first, since short paths end there
        guess = problem.start + spread * (random.uniform(*problem.bounds) - problem.start)
        q, reached = project(checker, guess, wanted)
        if not reached:
            continue
        q = _unwound(checker, q)
        if (fault := checker.fault(q)) is not None:  # spare joints may get it clear
            q, _ = project(checker, q, (*problem.goals, *checker.held), clear=True, steps=8)
            if not (checker.arrived(q) and checker.free(q)):
                faults[fault] += 1
                continue
        if all(math.dist(q, other) > 0.05 for other in goals):
            goals.append(q)
    if goals:
        return sorted(goals, key=lambda q: math.dist(q, problem.start))
    if faults:
        raise GoalInCollision(f"the goal is in collision: there, {faults.most_common(1)[0][0]}")
    names = " and ".join(task.name for task in wanted)
    raise GoalOutOfReach(f"the goal is out of reach: no configuration was found that meets {names}")


def joined(checker: Checker, a: Array, b: Array) -> list[Array] | None:
    """The configurations after a, up to b, of a free motion that is straight but for keeping to the equalities."""
    chain = [b]
    if held := equalities(checker.problem):
        count = math.ceil(math.dist(a, b) / _LINK)
        for step in range(1, count):
            q, reached = project(checker, a + (b - a) * (step / count), held, steps=6)
            if not (reached and checker.free(q)):
                return None
            chain.insert(-1, q)
    return chain if all(checker.edge(p, q) for p, q in zip([a, *chain], chain, strict=False)) else None


def cost(checker: Checker, q: Array) -> float:
    """The sum of the cost tasks' weighted errors, each by its length."""
    problem, total = checker.problem, 0.0
    at = Situation(checker.body, q, problem.scene, problem.now)
    for task in problem.costs:
        rows, weights, _ = weighed(task, at)
        total += math.hypot(*(weights * (np.maximum(rows.error, 0.0) if task.one_sided else rows.error)).tolist())
    return total


def _unwound(checker: Checker, q: Array) -> Array:
    """Less the whole turns that only lead away from the start."""
    problem = checker.problem
    lower, upper = problem.bounds
    turning = np.abs(problem.robot.jacobian(q)[:3]).sum(axis=0) > 0.5
    nearer = q - math.tau * np.round((q - problem.start) / math.tau)
    nearer = np.where(turning & (lower < nearer) & (nearer < upper), nearer, q)
    return nearer if checker.arrived(nearer) else q
