"""Rids a path of the postures that a search drew at random, by having the controller lead the tool along it again."""

import math
from collections.abc import Sequence

import numpy as np

from liestream.lie.arrays import Array
from liestream.planning.collision_checker import Checker
from liestream.planning.local_planner import GOAL_STEPS, Stepper
from liestream.planning.problem import Budget
from liestream.planning.task_space import TaskSpace

_AHEAD = 0.12  # m by which the tool's target leads it; a loop that closes within this is left out
_STEPS = 10


def retraced(checker: Checker, path: Sequence[Array], budget: Budget) -> list[Array] | None:
    """A path to the goal with about the same way for the tool. None if the way needs its postures."""
    space, stepper = TaskSpace(checker), Stepper(checker, budget)
    way = np.array([space.pose(q)[:3, 3] for q in path])
    again, index = [path[0]], 0

    def close(q: Array) -> bool:
        return math.dist(space.pose(q)[:3, 3], way[index]) < _AHEAD / 2

    while index < len(way) - 1 and not checker.arrived(again[-1]):
        within = np.flatnonzero(np.linalg.norm(way[index:] - space.pose(again[-1])[:3, 3], axis=1) < _AHEAD)
        if not len(within):
            return None
        index = min(index + int(within[-1]) + 1, len(way) - 1)
        again += stepper.run(again[-1], space.to_place(way[index]), _STEPS, close)
    again += stepper.run(again[-1], space.to_goal, GOAL_STEPS, checker.arrived)
    return again if checker.arrived(again[-1]) else None
