"""The local planner: the controller's solver and tasks, stepped through space instead of time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from liestream.lie.arrays import Array
from liestream.motion.ik import hierarchical_qp
from liestream.motion.ik.hierarchical_qp import Block, Level
from liestream.motion.ik.relaxed_avoidance import INFLUENCE, Relaxation
from liestream.motion.tasks import Rows, Situation
from liestream.motion.tasks.situation import Glance
from liestream.motion.tasks.task import weighed
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget
from liestream.planning.task_space import Wish
from liestream.robots.body import Near, reach_of

GOAL_STEPS = 60  # of one try for the goal

_STRIDE = 0.15  # m that any point moves in a step, at most
_PULL = 0.1  # m of the error that one step asks for
_WIDEST_TURN = 0.35  # rad in a step, beyond which the Jacobian says little
_SIGHT = 0.06  # m beyond the margin from which obstacles count
_BUFFER = 0.006  # m beyond the margin that a step leaves for the curve of the motion
_DAMPING = 0.08
_DODGE = 0.03  # m that spare joints give way to an obstacle at its margin
_STALL = 0.06  # a step that gains less than this share of what it asked for has stalled
_INTERVAL = 0.1  # s; so long that the controller's filter on the obstacles' push keeps nothing


class Stepper:
    """Moves a configuration towards a wish by free edges, and keeps the joint limits and the safety and path tasks.

    With `repel`, links slide along obstacles and spare joints dodge them; without, a motion ends at the first one.
    `relax`, from 0 to 1, also lets them bend the tool's own way, as in the controller.
    """

    def __init__(self, checker: Checker, budget: Budget, repel: bool = True, relax: float = 0.0) -> None:
        self._checker, self._budget, self._relax = checker, budget, relax
        self._sight = _SIGHT if repel else 0.0
        robot, reach = checker.problem.robot, reach_of(checker.body)
        self.scale = np.maximum(reach, 0.2)  # metres for a unit of each joint
        self._lower, self._upper = robot.lower + 1e-6, robot.upper - 1e-6
        self._longest = np.minimum(_STRIDE / self.scale, _WIDEST_TURN)
        self._damping = np.diag(_DAMPING * self.scale)
        self._relaxation, self._still = Relaxation(robot.dof, _INTERVAL), np.zeros(robot.dof)
        self.crowding = 0.0, 0.0  # the obstacles' cost at the start and the end of the last run

    def run(self, q: Array, wish: Wish, steps: int, done: Callable[[Array], bool] | None = None) -> list[Array]:
        """The configurations after the free q, until the wish is met or `done`, it stalls, or `steps` are up."""
        checker, problem = self._checker, self._checker.problem
        self._budget.require(checker.checks)
        near = checker.look(q, self._sight)[1]
        trail: list[Array] = []
        before, last, stalls = _crowding(near), math.inf, 0
        for _ in range(steps):
            at = Glance(checker.body, q, problem.scene, problem.now, _STRIDE)
            jacobian, error = wish(at)
            size = math.hypot(*error.tolist())
            stalls = stalls + 1 if last - size < _STALL * min(size, _PULL) else 0
            if size < (0.005 if done is None else 1e-7) or stalls == 2:
                break
            step = self._step(at, jacobian, error * -min(_PULL / size, 1.0), near)
            if step is None or (taken := self._take(q, step)) is None:
                break
            (q, near), last = taken, size
            trail.append(q)
            if done is not None and done(q):
                break
        self.crowding = before, _crowding(near)
        return trail

    def straight(self, q: Array, target: Array, farthest: float) -> list[Array]:
        """Towards a configuration for at most `farthest` metres: in a line, unless path tasks bend it."""
        checker = self._checker
        if any(not task.one_sided for task in checker.held):
            rows = np.diag(self.scale)
            return self.run(q, lambda at: (rows, (at.q - target) * self.scale), math.ceil(farthest / _STRIDE))
        steps, reached = checker.steps(q, target), []
        for step in range(1, min(steps, math.ceil(farthest / checker.resolution)) + 1):
            self._budget.require(checker.checks)
            if not checker.free(ahead := q + (target - q) * (step / steps)):
                break
            reached.append(ahead)
        return reached

    def _take(self, q: Array, step: Array) -> tuple[Array, list[Near]] | None:
        """As much of the step as is free, cut to a whole number of checks."""
        checker = self._checker
        travel = checker.travel(self._still, step)
        length = min(travel, _STRIDE)
        for _ in range(3):
            self._budget.require(checker.checks)
            if length > checker.resolution:
                length = math.floor(length / checker.resolution + 1e-9) * checker.resolution
            ahead = q + step * (length / travel if travel else 1.0)
            fault, near = checker.look(ahead, self._sight)
            if fault is None and checker.between(q, ahead):
                return ahead, near
            length *= 0.4
        return None

    def _step(self, at: Situation, jacobian: Array, rate: Array, near: Sequence[Near]) -> Array | None:
        size, dodge = math.hypot(*rate.tolist()), self._still
        hard: list[Block] = []
        if near and self._sight:
            room = np.concatenate([each.distances for each in near])
            away = np.concatenate([each.gradients for each in near])
            # Links that are always close, as at an elbow, would lock their joint if they kept the buffer too.
            buffers = [0.0 if other in at.body.links else _BUFFER for each in near for _, other in each.pairs]
            hard.append((-away, 0.8 * (room - buffers)))
            dodge = np.square(1.0 - room / _SIGHT).dot(away) / self.scale
            dodge *= _DODGE * size / _PULL / max(math.hypot(*dodge.tolist()), 1.0)
            if self._relax:
                self._relaxation.update([Rows(room * (-INFLUENCE / _SIGHT), -away)], self._relax * size / 6)
                rate = self._relaxation.bent(jacobian, rate)
        kept = Level(pull=1e-3)
        for task in self._checker.held:
            rows = weighed(task, at)[0]
            if task.one_sided:
                hard.append((rows.jacobian, -0.8 * rows.error))
            else:
                kept.rates.append((rows.jacobian, -rows.error))
        calm = max(size / _PULL, 0.1)  # less damping near the target, which is then met exactly
        wished = Level([(jacobian, rate), (calm * self._damping, calm * _DAMPING * dodge)])
        levels = [kept, wished] if kept.rates else [wished]
        lower = np.minimum(np.maximum(self._lower - at.q, -self._longest), 0.0)
        upper = np.maximum(np.minimum(self._upper - at.q, self._longest), 0.0)
        step = hierarchical_qp.solve(lower, upper, hard, levels, self._still)
        if step is None:  # squeezed from two sides: come no nearer to either
            hard = [(matrix, np.maximum(ceiling, 0.0)) for matrix, ceiling in hard]
            step = hierarchical_qp.solve(lower, upper, hard, levels, self._still)
        return step


def _crowding(near: Sequence[Near]) -> float:
    return sum(float(np.square(1.0 - each.distances / _SIGHT).sum()) for each in near)
