"""The base of Cartesian tasks: a frame on the robot and its target, in one reference frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import Array, as_floats, so3
from liestream.messages import MovingPose, Pose
from liestream.motion.safety.input_checks import is_rotation
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Task

Target = Any  # a point, a 4x4 pose, a Pose, a MovingPose, or for op.objective a stream of them


@dataclass(frozen=True, kw_only=True, eq=False)
class FrameTask(Task):
    """A task on the link `frame`, by default the tip, or on the point or pose `offset` in that link.

    `target` is a point, a 4x4 pose, a Pose, a MovingPose (whose motion is fed forward) or a stream of these. It is
    given in the link `relative_to`, by default the base, and is by default that link's origin.
    """

    target: Target = (0.0, 0.0, 0.0)
    frame: str | None = None
    offset: ArrayLike | None = None
    relative_to: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None:
            object.__setattr__(self, "offset", as_pose(self.offset, f"{self.name}: offset"))
        if isinstance(self.target, Pose | MovingPose):
            as_pose(self.target.pose, f"{self.name}: target")
        elif not is_stream(self.target):
            object.__setattr__(self, "target", as_pose(self.target, f"{self.name}: target"))


def frame_and_target(task: FrameTask, at: Situation) -> tuple[Array, Array, Array, Array | None]:
    """The frame's pose and Jacobian, and the target's pose and twist (None if it is still), all in `relative_to`."""
    pose, jacobian = at.body.frame(task.frame or at.body.robot.tip)
    if task.offset is not None:
        pose, jacobian = _moved(pose, jacobian, pose.dot(task.offset))
    if task.relative_to is not None:
        reference, reference_jacobian = at.body.frame(task.relative_to)
        back = reference[:3, :3].T
        relative = jacobian - _moved(reference, reference_jacobian, pose)[1]
        jacobian = (back @ relative.reshape(2, 3, -1)).reshape(6, -1)
        pose = pose.copy()
        pose[:3, 3] -= reference[:3, 3]
        pose[:3] = back.dot(pose[:3])
    target = task.target
    if isinstance(target, np.ndarray):
        return pose, jacobian, target, None
    if isinstance(target, Pose):
        return pose, jacobian, target.pose, None
    if not isinstance(target, MovingPose):
        raise InputError(f"the target of {task.name} is a stream; pass the task through op.objective")
    age = (min(at.now, target.until) - target.stamp) * 1e-9
    travel, ahead = age * (target.velocity + 0.5 * age * target.acceleration), target.pose.copy()
    ahead[:3, :3] = so3.exp(travel[:3]).dot(ahead[:3, :3])
    ahead[:3, 3] += travel[3:]
    return pose, jacobian, ahead, target.velocity + age * target.acceleration if at.now < target.until else None


def is_stream(value: object) -> bool:
    """Whether this is a stream, which op.objective replaces by its newest value."""
    return hasattr(value, "subscribe")


def as_pose(value: ArrayLike, what: str) -> Array:
    """A 4x4 array of its own, from a pose or a point."""
    array = as_floats(value, what)
    pose = np.eye(4)
    if array.shape == (3,):
        pose[:3, 3] = array
    elif array.shape == (4, 4):
        pose[:3] = array[:3]
    else:
        raise InputError(f"{what} is a point (x, y, z) or a 4x4 pose, not an array of shape {array.shape}")
    if not (math.hypot(*pose.ravel().tolist()) < 1e9 and is_rotation(pose)):
        raise InputError(f"{what} must be finite and rigid, not {array.tolist()}")
    return pose


def as_direction(value: ArrayLike, what: str) -> Array:
    """A unit vector."""
    array = as_floats(value, what)
    if array.shape != (3,) or not 0 < (length := math.hypot(*array.tolist())) < math.inf:
        raise InputError(f"{what} is a direction of three finite numbers, not all 0, not {value!r}")
    return array if abs(length - 1.0) < 1e-12 else array / length


def _moved(pose: Array, jacobian: Array, to: Array) -> tuple[Array, Array]:
    """The pose `to`, and its Jacobian if it is fixed to `pose`."""
    jacobian = jacobian.copy()
    jacobian[3:] -= so3.hat(to[:3, 3] - pose[:3, 3]).dot(jacobian[:3])
    return to, jacobian
