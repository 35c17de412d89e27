"""The setpoint that carries tasks to an arm's controller, and how far an arm is from meeting it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.messages import Array, JointCommand, MovingPose, Scene, ToolTarget, register_message
from liestream.motion.tasks.avoidance import AvoidObstacles, AvoidSelf, YieldToPeople
from liestream.motion.tasks.controls import require_positive
from liestream.motion.tasks.joints import JointLimits, JointPosition
from liestream.motion.tasks.pose import FramePose
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import PRIORITIES, PerRow, Priority, Task, evaluate_task, per_row
from liestream.robots.body import Body

MOTION = "motion"
_MOST_TASKS = 100
_SAFETY: tuple[Task, ...] = (JointLimits(), AvoidSelf(), AvoidObstacles(), YieldToPeople())


@register_message(draw={"motion": "nested"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """What an arm should do from `stamp` until the stamp `until`, when it brakes.

    `motion` is followed as it would be alone, as a task named "motion" with `motion_priority` and `motion_weights`.
    With a `scene`, the safety tasks JointLimits, AvoidSelf, AvoidObstacles and YieldToPeople are added, except where
    a safety task of the same name replaces one or `without` names one.

    `strict` ranks the tasks of one priority in their order, where they are otherwise blended by weight. `relax`, from 0
    to 1, lets obstacles bend the path to a goal early. `dead_band` is the velocity (m/s and rad/s together) below which
    the first three joints, a mobile base, do not move.
    """

    stamp: int
    until: int
    tasks: Sequence[Task] = ()
    scene: Scene | None = None
    motion: ToolTarget | JointCommand | None = None
    motion_priority: Priority = "goal"
    motion_weights: PerRow = 1.0
    strict: bool = False
    relax: float = 0.0
    dead_band: float = 0.0
    without: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.stamp, Integral) and isinstance(self.until, Integral)):
            raise InputError(f"stamp and until are integers of nanoseconds, not {self.stamp!r} and {self.until!r}")
        if not isinstance(self.tasks, Sequence) or not all(isinstance(task, Task) for task in self.tasks):
            raise InputError(f"tasks is a list of ls.tasks.Task, not {self.tasks!r}")
        if len(self.tasks) > _MOST_TASKS:
            raise InputError(f"an Objective has at most {_MOST_TASKS} tasks, not {len(self.tasks)}")
        if not isinstance(self.scene, Scene | None):
            raise InputError(f"an Objective's scene is a Scene, not a {type(self.scene).__name__}")
        if not isinstance(self.motion, ToolTarget | JointCommand | None):
            raise InputError(f"motion is a ToolTarget or a JointCommand, not a {type(self.motion).__name__}")
        if self.motion_priority not in PRIORITIES[1:]:
            raise InputError(f"motion_priority is path, goal or cost, not {self.motion_priority!r}")
        require_positive(self, "relax", "dead_band", or_zero=True)
        if self.relax > 1:
            raise InputError(f"relax is from 0 to 1, not {self.relax!r}")
        defaults = [task.name for task in _SAFETY]
        if any(name not in defaults for name in self.without):
            raise InputError(f"without is a list of names among {', '.join(defaults)}, not {self.without!r}")
        object.__setattr__(self, "tasks", tuple(self.tasks))
        object.__setattr__(self, "without", tuple(self.without))
        object.__setattr__(self, "motion_weights", per_row(self.motion_weights, "motion_weights"))
        names = [MOTION, *(task.name for task in self.all_tasks)]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"the name {twice!r} is taken by another task; give each its own, with name=...")

    @cached_property
    def all_tasks(self) -> tuple[Task, ...]:
        """The safety tasks that a scene brings, and then `tasks`."""
        if self.scene is None:
            return tuple(self.tasks)
        replaced = {*self.without, *(task.name for task in self.tasks if task.priority == "safety")}
        return (*(task for task in _SAFETY if task.name not in replaced), *self.tasks)


def errors(objective: Objective, body: Body, q: ArrayLike, now: int | None = None) -> dict[str, Array]:
    """Each task's error by name, with `body` placed at `q`, at the stamp `now` (by default the objective's).

    Rows of weight 0 are left out, and a one-sided row that is met is 0.
    """
    return {task.name: error for task, error, _ in _evaluated(objective, body, q, now)}


def unmet(objective: Objective, body: Body, q: ArrayLike, now: int | None = None) -> list[str]:
    """The names of the safety, path and goal tasks that are beyond their tolerance. The goal is reached if none are."""
    evaluated = _evaluated(objective, body, q, now)
    return [task.name for task, error, most in evaluated if task.priority != "cost" and not (abs(error) <= most).all()]


def _evaluated(
    objective: Objective, body: Body, q: ArrayLike, now: int | None
) -> Iterator[tuple[Task, Array, float | Array]]:
    at = Situation(body, q, objective.scene, objective.stamp if now is None else now)
    for task in (*objective.all_tasks, *_motion_as_task(objective)):
        rows, _, tolerance = evaluate_task(task, at)
        yield task, np.maximum(rows.error, 0.0) if task.one_sided else rows.error, tolerance


def _motion_as_task(objective: Objective) -> list[Task]:
    motion, priority, weights = objective.motion, objective.motion_priority, objective.motion_weights
    if motion is None:
        return []
    if isinstance(motion, JointCommand):
        return [JointPosition(name=MOTION, priority=priority, weights=weights, target=motion)]
    pivot = motion.pose.copy()
    pivot[:3, 3] += pivot[:3, :3].dot(motion.pivot)
    target = MovingPose(
        stamp=motion.stamp, until=motion.until, pose=pivot, velocity=motion.velocity, acceleration=motion.acceleration
    )
    return [FramePose(name=MOTION, priority=priority, weights=weights, target=target, offset=motion.pivot)]
