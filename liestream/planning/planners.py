"""The planners by name. Each is a `Planner`: `plan(problem, checker, seed, budget)`."""

from functools import partial

from liestream.planning.collision_checker import Planner
from liestream.planning.eet import eet
from liestream.planning.ompl_planners import rrt_connect, trrt
from liestream.planning.task_tree import task_tree

PLANNERS: dict[str, Planner] = {
    "eet": eet,
    "task-tree": task_tree,
    "task-tree/combined": partial(task_tree, weights="combined"),
    "task-tree/task-dispersion": partial(task_tree, sampler="task-dispersion"),
    "task-tree/joint-dispersion": partial(task_tree, sampler="joint-dispersion"),
    "rrt-connect": rrt_connect,
    "trrt": trrt,
}
