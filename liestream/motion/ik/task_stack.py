"""The task stack: one instant's tasks, sorted into hard constraints and the priority levels of the hierarchical QP."""

import math

import numpy as np

from liestream.messages import Array
from liestream.motion.ik.braking import Bound, Checked, one_sided
from liestream.motion.ik.hierarchical_qp import Block, Level
from liestream.motion.tasks.avoidance import AvoidObstacles
from liestream.motion.tasks.controls import Limit, Stopping, rate_bound
from liestream.motion.tasks.objective import MOTION
from liestream.motion.tasks.task import PRIORITIES, PerRow, Priority, Rows, Task, drop_unweighted

_EQUALITY_TOLERANCE = 1e-6  # A hard equality is two inequalities, which rounding must not make contradictory.


class TaskStack:
    """`gain` (1/s) limits the approach to a bound: de/dt <= -gain e. `strict` gives each task a level of its own."""

    def __init__(self, gain: float, strict: bool) -> None:
        self.hard: list[Bound] = []
        self.checked: list[Checked] = []
        self.stopping: list[tuple[str, Stopping, float]] = []  # a task's name, its control and its worst error
        self.avoided: list[Rows] = []
        self._gain, self._strict = gain, strict
        self._levels: dict[tuple[int, int], Level] = {}
        self._max_weight: dict[int, float] = {}

    def levels(self) -> list[Level]:
        """From the highest to the lowest. Each is scaled to a greatest weight of 1, since only their ratios count."""
        levels = [self._levels[key] for key in sorted(self._levels)]
        return [_scaled(level, 1.0 / self._max_weight.get(id(level), 1.0)) for level in levels]

    def _weighted(self, level: Level, jacobian: Array, rates: Array, weights: float | Array) -> Block:
        """Rows for this level, each times its weight."""
        each = [weights] if isinstance(weights, float) else weights.tolist()
        if each:
            self._max_weight[id(level)] = max(self._max_weight.get(id(level), 0.0), *each)
        if each.count(1.0) == len(each):
            return jacobian, rates
        return jacobian * np.reshape(weights, (-1, 1)), rates * weights

    def level(self, priority: Priority) -> Level:
        """The level for the next task of this priority."""
        key = PRIORITIES.index(priority), len(self._levels) if self._strict else 0
        return self._levels.get(key) or self._levels.setdefault(key, Level())

    def add_motion(self, level: Level, rows: Rows, weights: PerRow) -> None:
        """Adds the equality J v = `rows.error`, the rates that an Objective's motion has alone."""
        rows, weights, _ = drop_unweighted(rows, weights, 0.0, MOTION)
        level.rates.append(self._weighted(level, rows.jacobian, rows.error, weights))
        level.damps_residual = True

    def follow(self, task: Task, rows: Rows, weights: float | Array, rate: Array) -> None:
        """Adds the equality J v + drift = `rate`."""
        wanted = rate if rows.drift is None else rate - rows.drift
        if task.priority == "safety":
            both_ways = np.concatenate((rows.jacobian, -rows.jacobian))
            self.hard.append((task, (), (both_ways, np.concatenate((wanted, -wanted)) + _EQUALITY_TOLERANCE)))
            return
        level = self.level(task.priority)
        level.rates.append(self._weighted(level, rows.jacobian, wanted, weights))
        level.pull += math.hypot(*(level.rates[-1][1] if rows.drift is None else rate * weights).tolist()) ** 2

    def bound(self, task: Task, rows: Rows, weights: float | Array, tolerance: float | Array) -> None:
        """Adds an inequality on J v + drift, which bounds how fast the errors may grow."""
        control, rows = task.control, one_sided(task, rows)
        if isinstance(control, Stopping):
            if len(rows.error):
                self.stopping.append((task.name, control, max(rows.error.tolist())))
            return
        if task.priority == "safety":
            self.checked.append((task, rows, tolerance))
        if not len(rows.error):
            return
        if isinstance(task, AvoidObstacles):
            self.avoided.append(rows)
        limit = np.minimum(rate_bound(control, rows.error), np.maximum(rows.error * -self._gain, 0.0))
        if rows.drift is not None:
            limit -= rows.drift
            if isinstance(control, Limit):  # it only restricts, and never makes the arm retreat
                limit = np.maximum(limit, 0.0)
        if task.priority == "safety":
            self.hard.append((task, rows.labels or (), (rows.jacobian, limit)))
            return
        level = self.level(task.priority)
        each = weights if isinstance(weights, float) else np.resize(weights, len(limit))
        level.inequalities.append(self._weighted(level, rows.jacobian, limit, each))
        if not isinstance(control, Limit):
            level.pull += min(*level.inequalities[-1][1].tolist(), 0.0) ** 2


def _scaled(level: Level, factor: float) -> Level:
    if factor == 1.0:
        return level
    rates = [(rows * factor, b * factor) for rows, b in level.rates]
    inequalities = [(rows * factor, b * factor) for rows, b in level.inequalities]
    return Level(rates, inequalities, level.pull * factor**2, level.damps_residual)
