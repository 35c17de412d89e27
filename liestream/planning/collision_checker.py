"""The one collision checker of all planners, and the signature that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from liestream.errors import InputError
from liestream.lie.arrays import Array
from liestream.messages import Scene
from liestream.motion.tasks import AvoidObstacles, Situation, Task, YieldToPeople
from liestream.motion.tasks.situation import Glance
from liestream.motion.tasks.task import weighed
from liestream.planning.problem import Budget, Problem
from liestream.robots.body import Body, Near, reach_of

_FINEST = 1e-4
_SIGHT = 0.2  # m beyond a margin, which is more than a step of any planner


class Checker:
    """Says which configurations and straight joint motions a problem allows. `checks` counts the configurations.

    Between two checks of an edge no point of the body moves more than `resolution` metres, and at each the body is at
    least half of that from obstacles and from itself. So an edge that passes touches nothing anywhere. Safety and
    path tasks are within their tolerance at every check. Each thread needs its own.
    """

    def __init__(self, problem: Problem, resolution: float = 0.03) -> None:
        if not isinstance(resolution, int | float) or not _FINEST <= resolution <= 1:
            raise InputError(f"resolution is from {_FINEST:g} to 1 metre, not {resolution!r}")
        self.problem, self.resolution, self.body = problem, resolution, Body(problem.robot)
        self.margin = max(problem.margin, resolution / 2)
        self.checks = 0
        self._limits = list(zip(problem.robot.lower.tolist(), problem.robot.upper.tolist(), strict=True))
        self.held = tuple(
            short_sighted(task, problem.scene, problem.now) for task in problem.constraints if not self._covers(task)
        )

    def free(self, q: Array) -> bool:
        """Whether q is within the joint limits, clear of everything, and keeps the safety and path tasks."""
        return self.fault(q) is None

    def fault(self, q: Array) -> str | None:
        """What is wrong with q, in words, or None. It is one check."""
        return self.look(q, 0.0)[0]

    def look(self, q: Array, beyond: float) -> tuple[str | None, list[Near]]:
        """One check: the fault, and the pairs up to `beyond` metres from their margin, measured from it."""
        self.checks += 1
        problem, body, own = self.problem, self.body, self.resolution / 2
        at = Glance(body, q, problem.scene, problem.now, 0.0)
        for index, (position, (lower, upper)) in enumerate(zip(at.q.tolist(), self._limits, strict=True)):
            if not lower <= position <= upper:
                return f"{problem.robot.joint_names[index]} is beyond its limit", []
        fault, found = None, []
        for near, margin in (
            (body.near(problem.obstacles, problem.now, self.margin + beyond), self.margin),
            (body.near_self(own + beyond / 4), own),
        ):
            if near.pairs:
                found.append(near._replace(distances=near.distances - margin))
                if near.distances[worst := int(near.distances.argmin())] < margin:
                    link, other = near.pairs[worst]
                    fault = fault or f"{link} is within {margin:g} m of {other}"
        if fault is None:
            fault = next((f"{task.name} is beyond its tolerance" for task in self.held if not met(task, at)), None)
        return fault, found

    def travel(self, a: Array, b: Array) -> float:
        """A bound on the metres that any point of the body moves from a to b."""
        return float(np.abs(np.subtract(b, a)).dot(reach_of(self.body)))

    def steps(self, a: Array, b: Array) -> int:
        """The number of checks that a free edge takes."""
        return max(math.ceil(self.travel(a, b) / self.resolution - 1e-9), 1)

    def edge(self, a: Array, b: Array) -> bool:
        """Whether the straight motion from a, which is taken to be free, to b is free. It looks at b, then bisects."""
        return self.free(b) and self.between(a, b)

    def between(self, a: Array, b: Array) -> bool:
        """`edge` for two ends that are known to be free."""
        steps, way = self.steps(a, b), np.subtract(b, a)
        return all(self.free(a + way * (step / steps)) for step in _bisected(steps))

    def path(self, path: Sequence[Array]) -> bool:
        """Whether the first configuration and all edges are free."""
        return self.free(path[0]) and all(self.edge(a, b) for a, b in pairwise(path))

    def arrived(self, q: Array) -> bool:
        """Whether every goal task is within its tolerance. It is not counted."""
        at = Situation(self.body, q, self.problem.scene, self.problem.now)
        return all(met(task, at) for task in self.problem.goals)

    def _covers(self, task: Task) -> bool:
        """Whether the margin alone keeps this task."""
        if not isinstance(task, AvoidObstacles) or type(task) not in (AvoidObstacles, YieldToPeople):
            return False
        return task.margin <= self.margin and "virtual" not in task.kinds and self._sees_all(task)

    def _sees_all(self, task: AvoidObstacles) -> bool:
        unseen = {each.name for each in self.problem.scene.obstacles} - set(task.ignore)
        return unseen <= {each.name for each in self.problem.obstacles.obstacles}


Planner = Callable[[Problem, Checker, int, Budget], list[Array]]
"""`plan(problem, checker, seed, budget)`: configurations from the start to a goal, joined by free straight edges.

It raises OutOfTime when the budget is spent, and NoPlan for any other reason.
"""


def met(task: Task, at: Situation) -> bool:
    """Whether the task is within its tolerance."""
    rows, _, tolerance = weighed(task, at)
    return bool(((rows.error if task.one_sided else np.abs(rows.error)) <= tolerance).all())


def short_sighted(task: Task, scene: Scene, now: int) -> Task:
    """The controller looks metres ahead for people, so as to brake in time. A check needs only the margin."""
    if not isinstance(task, YieldToPeople):
        return task
    age = max((now - each.stamp for each in scene.obstacles if each.stamp is not None), default=0)
    come = getattr(task.control, "approach", 0.0) * max(age, 0) * 1e-9
    return replace(task, within=min(task.within, task.margin + come + _SIGHT))


@lru_cache(maxsize=512)
def _bisected(steps: int) -> tuple[int, ...]:
    """1 to steps - 1, the coarsest first."""
    return tuple(sorted(range(1, steps), key=lambda step: -(step & -step)))
