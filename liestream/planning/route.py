"""From an Objective to a path that is fit to follow."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from liestream.lie.arrays import Array
from liestream.messages import Scene
from liestream.motion.tasks import AvoidObstacles, JointPosition, Objective
from liestream.planning.collision_checker import Checker, Planner
from liestream.planning.goals import sample_goals, valid_start
from liestream.planning.problem import Budget, NoPlan, Problem
from liestream.planning.retrace import retraced
from liestream.planning.smoothing import effort, shortened, smoothed
from liestream.planning.time_slices import Pause
from liestream.robots.robot import Robot

_RETRIES, _RETRY = 2, 3000  # searches, and the checks of each
_DETOUR = 0.5  # rad or m
_SWUNG = math.pi / 2  # a joint that ends this far from the nearest goal has gone to another


def problem_of(robot: Robot, objective: Objective, start: Array) -> Problem:
    """With the objective's tasks and scene, and the margin that the controller keeps."""
    tasks, default = objective.all_tasks, AvoidObstacles()
    avoid = next((task for task in tasks if isinstance(task, AvoidObstacles) and task.name == default.name), default)
    return Problem(robot, objective.scene or Scene(), start, tasks, objective.stamp, avoid.margin)


def route(problem: Problem, planner: Planner, seed: int, pause: Pause) -> list[Array]:
    """Close samples of a short and smooth path from a valid start. Only `pause` ends a search that finds nothing."""
    problem = replace(problem, start=valid_start(Checker(problem)))
    checker = Checker(problem)
    budget = Budget(cancelled=lambda: pause(checker.checks))
    if checker.arrived(problem.start):
        return [problem.start]
    nearest = sample_goals(problem, checker, seed, budget)[0]  # says what is wrong with a goal, whatever the planner
    path = planner(problem, checker, seed, budget)
    if (plain := retraced(checker, path, budget)) is not None and effort(checker, plain) < effort(checker, path):
        path = plain
    path = shortened(checker, path, seed, budget)

    # A planner takes whichever goal comes first, though the arm swing right round for it.
    end = JointPosition(name="the nearest goal", target=nearest, tolerance=1e-4)
    direct = replace(problem, tasks=[*problem.constraints, *problem.costs, end])

    def another(seed: int) -> list[Array]:
        own = Checker(direct)
        try:
            return planner(direct, own, seed, Budget(_RETRY, lambda: pause(checker.checks + own.checks)))
        finally:
            checker.checks += own.checks

    fair = 2 * math.dist(problem.start, nearest) + _DETOUR
    for again in range(1, _RETRIES + 1):
        if abs(path[-1] - nearest).max() > _SWUNG and effort(checker, path) > fair:
            with suppress(NoPlan):
                other = shortened(checker, another(seed + 1000 * again), seed, budget)
                path = min(path, other, key=partial(effort, checker))
    return smoothed(checker, path, budget)


def still_free(problem: Problem, path: list[Array], _: Pause) -> bool:
    """Whether a path holds in a newer problem."""
    return Checker(problem).path(path)
