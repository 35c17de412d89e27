"""Where the camera sees a target's points for a batch of joint angles, and how that changes with the cell."""

from dataclasses import dataclass

import numpy as np

from liestream.lie import se3, so3
from liestream.messages import Array
from liestream.robots import Robot


def displacements(robot: Robot, q: Array) -> Array:
    """N x (dof + 1) x 4 x 4: how far the first 0, 1, ... dof joints have carried what lies beyond them from q = 0.

    It is the product of exponentials (Lynch and Park, Modern Robotics, 2017, chapter 4).
    """
    products = np.empty((len(q), robot.dof + 1, 4, 4))
    products[:, 0], steps = np.eye(4), se3.exp(q[..., None] * robot.screws)
    for joint in range(robot.dof):
        products[:, joint + 1] = products[:, joint] @ steps[:, joint]
    return products


def tips(robot: Robot, q: Array) -> Array:
    """The N x 4 x 4 poses of the tip in the base frame."""
    return np.asarray(displacements(robot, q)[:, -1] @ robot.pose(np.zeros(robot.dof)))


@dataclass(frozen=True, eq=False)
class Geometry:
    """A robot, its camera's `mount`, and a target's P x 3 true `points` at the `anchor`, as in `views.py`."""

    robot: Robot
    fixed: bool
    mount: Array
    anchor: Array
    points: Array

    def targets(self, q: Array) -> Array:
        """The N x 4 x 4 poses of the target in the camera frame."""
        return self._poses(displacements(self.robot, q))[0]

    def placed(self, targets: Array) -> Array:
        """The N x P x 3 points in the camera frame."""
        return np.asarray(self.points @ targets[:, :3, :3].mT + targets[:, None, :3, 3])

    def linearised(self, q: Array) -> tuple[Array, Array, Array]:
        """The points' x/z and y/z (N x P x 2), and their derivatives along a last axis.

        The first are by twists on the right of the mount and of the anchor, and by the logarithm of the target's
        size. The second are by the joints.
        """
        moved = displacements(self.robot, q)
        targets, base = self._poses(moved)
        points = self.placed(targets)
        depths = np.maximum(points[..., 2:], 1e-3)
        rays = points[..., :2] / depths
        by_point = np.concatenate([np.broadcast_to(np.eye(2), (*rays.shape, 2)), -rays[..., None]], axis=-1)
        by_point /= depths[..., None]
        by_twist = np.concatenate([-by_point @ so3.hat(points), by_point], axis=-1)  # of the target, in camera axes
        screws = (se3.adjoint(base[:, None] @ moved[:, :-1]) @ self.robot.screws[..., None])[..., 0].mT
        by_size = by_point @ (points - targets[:, None, :3, 3])[..., None]
        by_cell = np.concatenate([-by_twist, by_twist @ se3.adjoint(targets)[:, None], by_size], axis=-1)
        return rays, by_cell, by_twist @ (screws if self.fixed else -screws)[:, None]

    def _poses(self, moved: Array) -> tuple[Array, Array]:
        """The target and the base in the camera frame."""
        tip = moved[:, -1] @ self.robot.pose(np.zeros(self.robot.dof))
        if self.fixed:
            base = np.broadcast_to(se3.inverse(self.mount), tip.shape)
            return base @ tip @ self.anchor, base
        base = se3.inverse(tip @ self.mount)
        return base @ self.anchor, base
