"""The local planner: differential IK by the controller's hierarchical QP, stepped through space instead of time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from liestream.messages import Array
from liestream.motion.ik import hierarchical_qp
from liestream.motion.ik.hierarchical_qp import Block, Level
from liestream.motion.ik.relaxed_avoidance import INFLUENCE, Relaxation
from liestream.motion.tasks import Rows, Situation
from liestream.motion.tasks.situation import RangeLimitedSituation
from liestream.motion.tasks.task import evaluate_task
from liestream.planning.collision_checker import Checker
from liestream.planning.problem import Budget
from liestream.planning.task_space import Residual
from liestream.robots.body import Near, reach_of

GOAL_STEPS = 60  # of one try for the goal

_MAX_STEP = 0.15  # m that any point moves in a step, at most
_MAX_ERROR = 0.1  # m of the error that one step asks for
_MAX_JOINT_STEP = 0.35  # rad in a step, beyond which the Jacobian says little
_RANGE = 0.06  # m beyond the margin from which obstacles count
_BUFFER = 0.006  # m beyond the margin that a step leaves for the curve of the motion
_DAMPING = 0.08
_REPULSION = 0.03  # m that redundant joints give way to an obstacle at its margin
_STALL = 0.06  # a step that gains less than this share of what it asked for has stalled
_INTERVAL = 0.1  # s; so long that the controller's filter on the obstacles' push keeps nothing


class LocalPlanner:
    """Moves a configuration along free edges so as to reduce a task's error. Each step dq solves

        min |J dq + e|^2 + k^2 |S dq - g|^2    subject to    -D dq <= 0.8 (d - buffer)

    within the joint limits and below the safety and path tasks in priority. J and e are the task's Jacobian and clipped
    error, k the damping, S the joints' reaches, d the distances to the margins, D their Jacobian, and g a push away
    from obstacles. Without `repel` there is no g and no bound on d, so a motion ends at the first obstacle. `relax`,
    from 0 to 1, lets obstacles bend the tool's path too: the relaxed control of Behnisch (see `task_tree.py`).
    """

    def __init__(self, checker: Checker, budget: Budget, repel: bool = True, relax: float = 0.0) -> None:
        self._checker, self._budget, self._relax = checker, budget, relax
        self._range = _RANGE if repel else 0.0
        robot = checker.problem.robot
        self.scale = np.maximum(reach_of(checker.body), 0.2)  # metres for a unit of each joint
        self._lower, self._upper = robot.lower + 1e-6, robot.upper - 1e-6
        self._max_step = np.minimum(_MAX_STEP / self.scale, _MAX_JOINT_STEP)
        self._damping = np.diag(_DAMPING * self.scale)
        self._relaxation, self._zero = Relaxation(robot.dof, _INTERVAL), np.zeros(robot.dof)
        self.obstacle_costs = 0.0, 0.0  # the obstacles' cost at the start and the end of the last run

    def run(self, q: Array, residual: Residual, steps: int, done: Callable[[Array], bool] | None = None) -> list[Array]:
        """The configurations after the free q, until the task is met, `done` is true, it stalls or `steps` are up."""
        checker, problem = self._checker, self._checker.problem
        self._budget.require(checker.checks)
        near = checker.check(q, self._range)[1]
        segment: list[Array] = []
        before, last, stalls = _obstacle_cost(near), math.inf, 0
        for _ in range(steps):
            at = RangeLimitedSituation(checker.body, q, problem.scene, problem.now, _MAX_STEP)
            jacobian, error = residual(at)
            size = math.hypot(*error.tolist())
            stalls = stalls + 1 if last - size < _STALL * min(size, _MAX_ERROR) else 0
            if size < (0.005 if done is None else 1e-7) or stalls == 2:
                break
            step = self._step(at, jacobian, error * -min(_MAX_ERROR / size, 1.0), near)
            if step is None or (taken := self._take(q, step)) is None:
                break
            (q, near), last = taken, size
            segment.append(q)
            if done is not None and done(q):
                break
        self.obstacle_costs = before, _obstacle_cost(near)
        return segment

    def straight(self, q: Array, target: Array, farthest: float) -> list[Array]:
        """Moves towards a configuration for at most `farthest` metres, in a line unless path tasks bend it."""
        checker = self._checker
        if any(not task.one_sided for task in checker.constraints):
            rows = np.diag(self.scale)
            return self.run(q, lambda at: (rows, (at.q - target) * self.scale), math.ceil(farthest / _MAX_STEP))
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
        displacement = checker.displacement(self._zero, step)
        length = min(displacement, _MAX_STEP)
        for _ in range(3):
            self._budget.require(checker.checks)
            if length > checker.resolution:
                length = math.floor(length / checker.resolution + 1e-9) * checker.resolution
            ahead = q + step * (length / displacement if displacement else 1.0)
            violation, near = checker.check(ahead, self._range)
            if violation is None and checker.between(q, ahead):
                return ahead, near
            length *= 0.4
        return None

    def _step(self, at: Situation, jacobian: Array, rate: Array, near: Sequence[Near]) -> Array | None:
        size, repulsion = math.hypot(*rate.tolist()), self._zero
        hard: list[Block] = []
        if near and self._range:
            distances = np.concatenate([each.distances for each in near])
            gradients = np.concatenate([each.gradients for each in near])
            # Links that are always close, as at an elbow, would lock their joint if they kept the buffer too.
            buffers = [0.0 if other in at.body.links else _BUFFER for each in near for _, other in each.pairs]
            hard.append((-gradients, 0.8 * (distances - buffers)))
            repulsion = np.square(1.0 - distances / _RANGE).dot(gradients) / self.scale
            repulsion *= _REPULSION * size / _MAX_ERROR / max(math.hypot(*repulsion.tolist()), 1.0)
            if self._relax:
                self._relaxation.update([Rows(distances * (-INFLUENCE / _RANGE), -gradients)], self._relax * size / 6)
                rate = self._relaxation.bent(jacobian, rate)
        constraints = Level(pull=1e-3)
        for task in self._checker.constraints:
            rows = evaluate_task(task, at)[0]
            if task.one_sided:
                hard.append((rows.jacobian, -0.8 * rows.error))
            else:
                constraints.rates.append((rows.jacobian, -rows.error))
        damping_scale = max(size / _MAX_ERROR, 0.1)  # less damping near the target, which is then met exactly
        motion = Level([(jacobian, rate), (damping_scale * self._damping, damping_scale * _DAMPING * repulsion)])
        levels = [constraints, motion] if constraints.rates else [motion]
        lower = np.minimum(np.maximum(self._lower - at.q, -self._max_step), 0.0)
        upper = np.maximum(np.minimum(self._upper - at.q, self._max_step), 0.0)
        step = hierarchical_qp.solve(lower, upper, hard, levels, self._zero)
        if step is None:  # squeezed from two sides: come no nearer to either
            hard = [(matrix, np.maximum(bound, 0.0)) for matrix, bound in hard]
            step = hierarchical_qp.solve(lower, upper, hard, levels, self._zero)
        return step


def _obstacle_cost(near: Sequence[Near]) -> float:
    return sum(float(np.square(1.0 - each.distances / _RANGE).sum()) for each in near)
