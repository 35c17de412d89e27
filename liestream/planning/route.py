"""The planners by name, and the pipeline around them: repair the start, search, shortcut and smooth."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from liestream.messages import Array, Scene
from liestream.motion.tasks import AvoidObstacles, JointPosition, Objective
from liestream.planning.collision_checker import Checker, Planner
from liestream.planning.eet import eet
from liestream.planning.goals import sample_goals, valid_start
from liestream.planning.ompl_planners import rrt_connect, trrt
from liestream.planning.problem import Budget, NoPlan, Problem
from liestream.planning.smoothing import path_cost, retraced, shortened, smoothed
from liestream.planning.task_tree import task_tree
from liestream.planning.time_slices import Checkpoint
from liestream.robots.robot import Robot

PLANNERS: dict[str, Planner] = {
    "eet": eet,
    "task-tree": task_tree,
    "task-tree/combined": partial(task_tree, weights="combined"),
    "task-tree/task-dispersion": partial(task_tree, sampler="task-dispersion"),
    "task-tree/joint-dispersion": partial(task_tree, sampler="joint-dispersion"),
    "rrt-connect": rrt_connect,
    "trrt": trrt,
}
_RETRIES, _RETRY_CHECKS = 2, 3000  # searches, and the checks of each
_DETOUR = 0.5  # rad or m
_OTHER_BRANCH = math.pi / 2  # a joint that ends this far from the nearest goal has gone to another


def problem_of(robot: Robot, objective: Objective, start: Array) -> Problem:
    """The problem with the objective's tasks and scene, and the obstacle margin that the controller keeps."""
    tasks, default = objective.all_tasks, AvoidObstacles()
    avoid = next((task for task in tasks if isinstance(task, AvoidObstacles) and task.name == default.name), default)
    return Problem(robot, objective.scene or Scene(), start, tasks, objective.stamp, avoid.margin)


def route(problem: Problem, planner: Planner, seed: int, checkpoint: Checkpoint) -> list[Array]:
    """A short, smooth, densely sampled path. Only `checkpoint` can end a search that finds nothing."""
    problem = replace(problem, start=valid_start(Checker(problem)))
    checker = Checker(problem)
    budget = Budget(cancelled=lambda: checkpoint(checker.checks))
    if checker.at_goal(problem.start):
        return [problem.start]
    nearest = sample_goals(problem, checker, seed, budget)[0]  # raises for a bad goal, whatever the planner
    path = planner(problem, checker, seed, budget)
    if (plain := retraced(checker, path, budget)) is not None and path_cost(checker, plain) < path_cost(checker, path):
        path = plain
    path = shortened(checker, path, seed, budget)

    # A planner stops at the first goal configuration, even if the arm must swing right round for it.
    end = JointPosition(name="the nearest goal", target=nearest, tolerance=1e-4)
    direct = replace(problem, tasks=[*problem.constraints, *problem.costs, end])

    def search_again(seed: int) -> list[Array]:
        own = Checker(direct)
        try:
            return planner(direct, own, seed, Budget(_RETRY_CHECKS, lambda: checkpoint(checker.checks + own.checks)))
        finally:
            checker.checks += own.checks

    acceptable = 2 * math.dist(problem.start, nearest) + _DETOUR
    for attempt in range(1, _RETRIES + 1):
        if abs(path[-1] - nearest).max() > _OTHER_BRANCH and path_cost(checker, path) > acceptable:
            with suppress(NoPlan):
                other = shortened(checker, search_again(seed + 1000 * attempt), seed, budget)
                path = min(path, other, key=partial(path_cost, checker))
    return smoothed(checker, path, budget)


def still_free(problem: Problem, path: list[Array], _: Checkpoint) -> bool:
    """Whether a path is still valid in a newer problem."""
    return Checker(problem).path(path)
