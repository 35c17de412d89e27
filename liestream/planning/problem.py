"""The planning problem, the budget of a search, and the errors with which a search fails."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from liestream.errors import InputError
from liestream.lie import Array, as_floats
from liestream.messages import Scene
from liestream.messages.shapes import amount
from liestream.motion.tasks import AvoidObstacles, Objective, Task
from liestream.robots.robot import Robot


class NoPlan(RuntimeError):
    """A search ended without a path. The message says why."""


class OutOfTime(NoPlan):
    """The budget of checks is spent. A path may still exist."""


class Cancelled(OutOfTime):
    """The caller cancelled the search."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Bring `robot` from the configuration `start` to one that meets the goal tasks, in `scene` at the stamp `now`.

    `tasks` are the controller's, and their safety and path tasks must hold all along the path. The body stays `margin`
    metres from solids and people, except those that the safety task named AvoidObstacles is told to `ignore`.
    """

    robot: Robot
    scene: Scene
    start: Array
    tasks: Sequence[Task]
    now: int = 0
    margin: float = 0.03

    def __post_init__(self) -> None:
        if not isinstance(self.robot, Robot) or not isinstance(self.scene, Scene):
            raise InputError("a Problem starts with an ls.Robot and an ls.Scene: Problem(robot, scene, start, tasks)")
        start = as_floats(self.start, "start").copy()
        if start.shape != (self.robot.dof,) or not np.isfinite(start).all():
            raise InputError(f"start is {self.robot.dof} finite numbers, one a joint, not {self.start!r}")
        start.flags.writeable = False
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "tasks", Objective(stamp=self.now, until=self.now, tasks=self.tasks).tasks)
        object.__setattr__(self, "margin", amount(self.margin, "margin"))

    @cached_property
    def goals(self) -> tuple[Task, ...]:
        """The tasks that say where to go."""
        return tuple(task for task in self.tasks if task.priority == "goal")

    @cached_property
    def constraints(self) -> tuple[Task, ...]:
        """The safety and path tasks."""
        return tuple(task for task in self.tasks if task.priority in ("safety", "path"))

    @cached_property
    def costs(self) -> tuple[Task, ...]:
        """The tasks that are minimised, but need not be met."""
        return tuple(task for task in self.tasks if task.priority == "cost")

    @cached_property
    def obstacles(self) -> Scene:
        """The scene without the obstacles that may be touched."""
        own = (task for task in self.tasks if task.priority == "safety" and task.name == "AvoidObstacles")
        ignored = {name for task in own if isinstance(task, AvoidObstacles) for name in task.ignore}
        kept = tuple(each for each in self.scene.obstacles if each.name not in ignored)
        return Scene(self.scene.stamp, kept, people_until=self.scene.people_until)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The joints' ranges for sampling. An endless joint gets a turn to either side of its start."""
        lower, upper = self.robot.lower, self.robot.upper
        return (
            np.where(np.isfinite(lower), lower, self.start - 2 * math.pi),
            np.where(np.isfinite(upper), upper, self.start + 2 * math.pi),
        )


def check_seed(seed: object) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is a whole number from 0 on, not {seed!r}")


@dataclass(frozen=True)
class Budget:
    """What one search may spend, in collision `checks`, so that it ends alike on every machine.

    A caller sets a time limit through `cancelled`, which is polled often and must be quick.
    """

    checks: float = math.inf
    cancelled: Callable[[], bool] = lambda: False

    def spent(self, checks: int) -> bool:
        """Whether a search that has made this many checks must end."""
        return self.cancelled() or checks >= self.checks

    def require(self, checks: int) -> None:
        """Raises OutOfTime, or Cancelled, if the budget is spent."""
        if self.cancelled():
            raise Cancelled("planning was cancelled")
        if checks >= self.checks:
            raise OutOfTime(f"planning ran out of time: no path within {self.checks:,} collision checks")
