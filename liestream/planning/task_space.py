"""The small space that a problem's goal tasks span: a tool's position, and its axis if the goal has a say in that."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from liestream.lie import so3
from liestream.lie.arrays import Array
from liestream.motion.ik.hierarchical_qp import Block
from liestream.motion.tasks import Aim, FramePose, JointPosition, MaxDistance, Situation, Task
from liestream.motion.tasks.frames import FrameTask, seen
from liestream.motion.tasks.task import weighed
from liestream.planning.collision_checker import Checker

LEVER = 0.25  # the metres that a radian of the tool counts for

Wish = Callable[[Situation], Block]
"""A Jacobian, and the error that it should take away."""


class TaskSpace:
    """A place is the tool's position and, if the goal turns the tool, LEVER times its axis, in the goal's frame.

    `goal` is the position to reach, or None if the goal tasks name none. `in_base` says that places are in the base
    frame, where the obstacles are, and not relative to a link.
    """

    def __init__(self, checker: Checker) -> None:
        self._checker, problem = checker, checker.problem
        self._goals = [_levered(task) for task in problem.goals]
        placing = [task for task in problem.goals if isinstance(task, FrameTask) and _places(task)]
        self._tool: FrameTask = placing[0] if placing else FramePose()
        self.in_base = self._tool.relative_to in (None, problem.robot.base)
        aims = [task for task in self._goals if isinstance(task, Aim)]
        poses = [task for task in self._goals if isinstance(task, FramePose) and np.any(np.asarray(task.weights)[:3])]
        self._turning = [*aims, *(replace(task, weights=task.weights * np.repeat((1.0, 0.0), 3)) for task in poses)]
        self._axis = np.asarray(aims[0].axis if aims else (0.0, 0.0, 1.0), float)
        self.has_axis = bool(self._turning)
        self.goal: Array | None = None
        if placing:
            pose, _, target, _ = seen(self._tool, self._at(problem.start))
            free = np.broadcast_to(self._tool.weights, 6)[3:] == 0
            self.goal = np.where(free, pose[:3, 3], target[:3, 3])
        for task in problem.goals:
            if self.goal is None and isinstance(task, JointPosition):
                self.goal = self.pose(problem.start - task.rows(self._at(problem.start)).error)[:3, 3]

    def pose(self, q: Array) -> Array:
        """The tool's 4x4 pose."""
        return seen(self._tool, self._at(q)).pose

    def place(self, q: Array) -> Array:
        """Three numbers, or six with the axis."""
        pose = self.pose(q)
        return np.concatenate((pose[:3, 3], LEVER * pose[:3, :3].dot(self._axis))) if self.has_axis else pose[:3, 3]

    def remaining(self, q: Array) -> float:
        """The size of the goal tasks' errors, in metres."""
        return float(np.linalg.norm(self.to_goal(self._at(q))[1]))

    def to_goal(self, at: Situation) -> Block:
        """The wish to meet the goal tasks."""
        return _stacked([_unmet(task, at) for task in self._goals])

    def to_place(self, place: Array) -> Wish:
        """The wish to be at a position, or at a position with an axis."""

        def wish(at: Situation) -> Block:
            pose, jacobian, _, _ = seen(self._tool, at)
            moving = jacobian[3:], pose[:3, 3] - place[:3]
            if len(place) == 3:
                return moving
            axis = LEVER * pose[:3, :3].dot(self._axis)
            return _stacked([moving, (-so3.hat(axis).dot(jacobian[:3]), axis - place[3:])])

        return wish

    def to_pose(self, position: Array, rotation: Array | None) -> Wish:
        """The wish to be at a position, turned by the 3x3 `rotation` or else as the goal asks."""

        def wish(at: Situation) -> Block:
            pose, jacobian, _, _ = seen(self._tool, at)
            moving = jacobian[3:], pose[:3, 3] - position
            if rotation is None:
                return _stacked([moving, *(_unmet(task, at) for task in self._turning)])
            return _stacked([moving, (LEVER * jacobian[:3], LEVER * so3.log(pose[:3, :3].dot(rotation.T)))])

        return wish

    def _at(self, q: Array) -> Situation:
        return Situation(self._checker.body, q, self._checker.problem.scene, self._checker.problem.now)


def _places(task: FrameTask) -> bool:
    if isinstance(task, FramePose):
        return bool(np.broadcast_to(task.weights, 6)[3:].any())
    return isinstance(task, MaxDistance)


def _levered(task: Task) -> Task:
    """The task with its radians weighed as metres."""
    if isinstance(task, FramePose):
        return replace(task, weights=np.sign(task.weights) * np.repeat((LEVER, 1.0), 3))
    return replace(task, weights=LEVER * np.sign(task.weights)) if isinstance(task, Aim | JointPosition) else task


def _unmet(task: Task, at: Situation) -> Block:
    (error, jacobian, _, _), weights, _ = weighed(task, at)
    if task.one_sided:
        weights = np.where(error > 0, weights, 0.0)
    return (jacobian.T * weights).T, error * weights


def _stacked(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate([block[0] for block in blocks]), np.concatenate([block[1] for block in blocks])
