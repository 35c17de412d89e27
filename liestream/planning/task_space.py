"""The low-dimensional task space of a problem's goal: the tool's position, and its axis if the goal constrains it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from liestream.lie import so3
from liestream.messages import Array
from liestream.motion.ik.hierarchical_qp import Block, stacked
from liestream.motion.tasks import Aim, FramePose, JointPosition, MaxDistance, Situation, Task
from liestream.motion.tasks.frames import FrameTask, frame_and_target
from liestream.motion.tasks.task import evaluate_task
from liestream.planning.collision_checker import Checker

LEVER = 0.25  # the metres that a radian of the tool counts for

Residual = Callable[[Situation], Block]
"""Returns a Jacobian and the error that the local planner should reduce."""


class TaskSpace:
    """A point of it is the tool's position and, if the goal orients the tool, LEVER times its axis.

    `goal` is the position to reach, or None if the goal tasks name none. `in_base` tells that points are in the base
    frame, where the obstacles are, and not relative to a link.
    """

    def __init__(self, checker: Checker) -> None:
        self._at, problem = checker.situation, checker.problem
        self._goals = [_in_metres(task) for task in problem.goals]
        positioning = [task for task in problem.goals if isinstance(task, FrameTask) and _constrains_position(task)]
        self._tool: FrameTask = positioning[0] if positioning else FramePose()
        self.in_base = self._tool.relative_to in (None, problem.robot.base)
        aims = [task for task in self._goals if isinstance(task, Aim)]
        poses = [task for task in self._goals if isinstance(task, FramePose) and np.any(np.asarray(task.weights)[:3])]
        self._orienting = [*aims, *(replace(task, weights=task.weights * np.repeat((1.0, 0.0), 3)) for task in poses)]
        self._axis = np.asarray(aims[0].axis if aims else (0.0, 0.0, 1.0), float)
        self.goal: Array | None = None
        if positioning:
            pose, _, target, _ = frame_and_target(self._tool, self._at(problem.start))
            free = np.broadcast_to(self._tool.weights, 6)[3:] == 0
            self.goal = np.where(free, pose[:3, 3], target[:3, 3])
        for task in problem.goals:
            if self.goal is None and isinstance(task, JointPosition):
                self.goal = self.pose(problem.start - task.rows(self._at(problem.start)).error)[:3, 3]

    def pose(self, q: Array) -> Array:
        """The tool's 4x4 pose."""
        return frame_and_target(self._tool, self._at(q))[0]

    def point(self, q: Array) -> Array:
        """The task-space point of q: three numbers, or six with the axis."""
        pose = self.pose(q)
        return np.concatenate((pose[:3, 3], LEVER * pose[:3, :3].dot(self._axis))) if self._orienting else pose[:3, 3]

    def remaining(self, q: Array) -> float:
        """The size of the goal tasks' errors, in metres."""
        return float(np.linalg.norm(self.to_goal(self._at(q))[1]))

    def to_goal(self, at: Situation) -> Block:
        """The residual of the goal tasks."""
        return stacked([_weighted_error(task, at) for task in self._goals])

    def to_point(self, point: Array) -> Residual:
        """The residual to a position, or to a position with an axis."""

        def residual(at: Situation) -> Block:
            pose, jacobian, _, _ = frame_and_target(self._tool, at)
            translation = jacobian[3:], pose[:3, 3] - point[:3]
            if len(point) == 3:
                return translation
            axis = LEVER * pose[:3, :3].dot(self._axis)
            return stacked([translation, (-so3.hat(axis).dot(jacobian[:3]), axis - point[3:])])

        return residual

    def to_pose(self, position: Array, rotation: Array | None) -> Residual:
        """The residual to a position and the 3x3 `rotation`, or else the goal's orientation."""

        def residual(at: Situation) -> Block:
            pose, jacobian, _, _ = frame_and_target(self._tool, at)
            translation = jacobian[3:], pose[:3, 3] - position
            if rotation is None:
                return stacked([translation, *(_weighted_error(task, at) for task in self._orienting)])
            return stacked([translation, (LEVER * jacobian[:3], LEVER * so3.log(pose[:3, :3].dot(rotation.T)))])

        return residual


def _constrains_position(task: FrameTask) -> bool:
    if isinstance(task, FramePose):
        return bool(np.broadcast_to(task.weights, 6)[3:].any())
    return isinstance(task, MaxDistance)


def _in_metres(task: Task) -> Task:
    """The task with its radians weighted as metres."""
    if isinstance(task, FramePose):
        return replace(task, weights=np.sign(task.weights) * np.repeat((LEVER, 1.0), 3))
    return replace(task, weights=LEVER * np.sign(task.weights)) if isinstance(task, Aim | JointPosition) else task


def _weighted_error(task: Task, at: Situation) -> Block:
    (error, jacobian, _, _), weights, _ = evaluate_task(task, at)
    if task.one_sided:
        weights = np.where(error > 0, weights, 0.0)
    return (jacobian.T * weights).T, error * weights
