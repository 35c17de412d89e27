"""Kinematics about the tool's pivot, scaled by a characteristic length so that rotation and translation compare."""

import numpy as np

from liestream.lie.scalar import Rows
from liestream.messages import Array
from liestream.motion.joint_limits import Vector
from liestream.robots.robot import Robot, link_origins


class PivotKinematics:
    """A radian counts as `length` metres. `pivot` is the controlled point, in metres in the tip frame.

    `length` is a quarter of the arm's, which brings the singular values of common arms near 1. It is empirical: more
    favours orientation over position, and less the reverse. Its floor of 5 cm serves a head whose axes all meet.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        links = np.linalg.norm(np.diff(link_origins(robot, robot.home)[1:], axis=0), axis=1)
        self.length = max(0.25 * float(links.sum()), 0.05)
        self.pivot: Vector = (0.0, 0.0, 0.0)
        self._shift = np.diag([self.length] * 3 + [1.0] * 3)

    def at(self, q: Vector | Array) -> tuple[Rows, Array]:
        """The rows of the tip's pose, and the Jacobian to (angular velocity * length, the pivot's velocity)."""
        pose, jacobian = self._robot.pose_and_jacobian(q)
        rows: Rows = pose.tolist()
        (a, b, c, _), (d, e, f, _), (g, h, i, _), _ = rows
        u, v, w = self.pivot
        x, y, z = a * u + b * v + c * w, d * u + e * v + f * w, g * u + h * v + i * w
        shift = self._shift
        shift[3, 1], shift[3, 2], shift[4, 0], shift[4, 2], shift[5, 0], shift[5, 1] = z, -y, -z, x, y, -x
        return rows, shift.dot(jacobian)

    def place(self, rows: Rows) -> list[float]:
        """The pivot in the base frame, for the rows of a tip's pose."""
        u, v, w = self.pivot
        return [a * u + b * v + c * w + origin for a, b, c, origin in rows[:3]]
