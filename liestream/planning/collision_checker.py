"""The collision checker that all planners use, and the signature that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Scene
from liestream.motion.tasks import AvoidObstacles, Situation, Task, YieldToPeople
from liestream.motion.tasks.situation import RangeLimitedSituation
from liestream.motion.tasks.task import evaluate_task
from liestream.planning.problem import Budget, Problem
from liestream.robots.body import Body, Near, reach_of

_MIN_RESOLUTION = 1e-4
_RANGE = 0.2  # m beyond a margin, which is more than a step of any planner


class Checker:
    """Tests configurations and straight joint-space edges. `checks` counts the configurations tested.

    An edge is tested at steps in which no point of the body moves more than `resolution` metres, and each step must
    have a clearance of half that, from obstacles and from the body itself. An edge that passes is therefore free
    everywhere. Safety and path tasks must be within tolerance at every step. It is not thread-safe.
    """

    def __init__(self, problem: Problem, resolution: float = 0.03) -> None:
        if not isinstance(resolution, int | float) or not _MIN_RESOLUTION <= resolution <= 1:
            raise InputError(f"resolution is from {_MIN_RESOLUTION:g} to 1 metre, not {resolution!r}")
        self.problem, self.resolution, self.body = problem, resolution, Body(problem.robot)
        self.margin = max(problem.margin, resolution / 2)
        self.checks = 0
        self._limits = list(zip(problem.robot.lower.tolist(), problem.robot.upper.tolist(), strict=True))
        self.constraints = tuple(
            with_short_range(task, problem.scene, problem.now) for task in problem.constraints if not self._covers(task)
        )

    def free(self, q: Array) -> bool:
        """Whether q is within the joint limits, is collision-free, and meets the safety and path tasks."""
        return self.violation(q) is None

    def violation(self, q: Array) -> str | None:
        """Why q is invalid, in words, or None if it is valid."""
        return self.check(q, 0.0)[0]

    def check(self, q: Array, beyond: float) -> tuple[str | None, list[Near]]:
        """The violation at q, and the pairs within `beyond` metres of their margin, with their distances to it."""
        self.checks += 1
        problem, body, own = self.problem, self.body, self.resolution / 2
        at = RangeLimitedSituation(body, q, problem.scene, problem.now, 0.0)
        for index, (position, (lower, upper)) in enumerate(zip(at.q.tolist(), self._limits, strict=True)):
            if not lower <= position <= upper:
                return f"{problem.robot.joint_names[index]} is beyond its limit", []
        violation, found = None, []
        for near, margin in (
            (body.near(problem.obstacles, problem.now, self.margin + beyond), self.margin),
            (body.near_self(own + beyond / 4), own),
        ):
            if near.pairs:
                found.append(near._replace(distances=near.distances - margin))
                if near.distances[worst := int(near.distances.argmin())] < margin:
                    link, other = near.pairs[worst]
                    violation = violation or f"{link} is within {margin:g} m of {other}"
        unmet = (f"{task.name} is beyond its tolerance" for task in self.constraints if not _is_met(task, at))
        return violation or next(unmet, None), found

    def displacement(self, a: Array, b: Array) -> float:
        """An upper bound on how far any point of the body moves: sum_j r_j |b_j - a_j|, with r_j joint j's reach."""
        return float(np.abs(np.subtract(b, a)).dot(reach_of(self.body)))

    def steps(self, a: Array, b: Array) -> int:
        """The number of checks that a free edge takes."""
        return max(math.ceil(self.displacement(a, b) / self.resolution - 1e-9), 1)

    def edge(self, a: Array, b: Array) -> bool:
        """Whether the straight motion from a, which is assumed free, to b is free. It tests b, then bisects."""
        return self.free(b) and self.between(a, b)

    def between(self, a: Array, b: Array) -> bool:
        """`edge` for two ends that are known to be free."""
        steps, way = self.steps(a, b), np.subtract(b, a)
        return all(self.free(a + way * (step / steps)) for step in _bisected(steps))

    def path(self, path: Sequence[Array]) -> bool:
        """Whether the first configuration and all edges are free."""
        return self.free(path[0]) and all(self.edge(a, b) for a, b in pairwise(path))

    def at_goal(self, q: Array) -> bool:
        """Whether every goal task is within its tolerance. This does not count as a check."""
        at = self.situation(q)
        return all(_is_met(task, at) for task in self.problem.goals)

    def situation(self, q: Array) -> Situation:
        """What tasks are evaluated on at q."""
        return Situation(self.body, q, self.problem.scene, self.problem.now)

    def _covers(self, task: Task) -> bool:
        """Whether the collision margin already enforces this task."""
        if not isinstance(task, AvoidObstacles) or type(task) not in (AvoidObstacles, YieldToPeople):
            return False
        avoided = {each.name for each in self.problem.scene.obstacles} - set(task.ignore)
        checked = {each.name for each in self.problem.obstacles.obstacles}
        return task.margin <= self.margin and "virtual" not in task.kinds and avoided <= checked


Planner = Callable[[Problem, Checker, int, Budget], list[Array]]
"""`plan(problem, checker, seed, budget)`: configurations from the start to a goal, joined by free straight edges.

It raises OutOfTime when the budget is spent, and NoPlan for any other reason.
"""


def _is_met(task: Task, at: Situation) -> bool:
    rows, _, tolerance = evaluate_task(task, at)
    return bool(((rows.error if task.one_sided else np.abs(rows.error)) <= tolerance).all())


def with_short_range(task: Task, scene: Scene, now: int) -> Task:
    """Cuts the range of YieldToPeople. The controller needs metres to brake, but a check needs only the margin."""
    if not isinstance(task, YieldToPeople):
        return task
    age = max((now - each.stamp for each in scene.obstacles if each.stamp is not None), default=0)
    approach = getattr(task.control, "approach", 0.0) * max(age, 0) * 1e-9
    return replace(task, within=min(task.within, task.margin + approach + _RANGE))


@lru_cache(maxsize=512)
def _bisected(steps: int) -> tuple[int, ...]:
    """The steps 1 to steps - 1 in bisection order, which finds a collision soonest."""
    return tuple(sorted(range(1, steps), key=lambda step: -(step & -step)))
