"""The scene of `liestream run reach`: the gripper is in one bay of a table, and its goal in the next."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.world import DOWN, PERIOD, TABLE
from liestream.lie import se3
from liestream.messages import Array, Box, Obstacle, Scene, Sphere
from liestream.robots import Robot
from liestream.robots.body import Body

FINGERS = (0.0, 0.0, 0.12)  # in the tip frame
_START = (-0.85, -1.37, 1.85, -2.0508, -1.5708, -0.85)
_MOST_OFF, _MOST_TURN = 5.0, 1.0  # mm, degrees


class ReachWorld:
    """The seed chooses the wall between the bays, and the goal."""

    def __init__(self, seed: int) -> None:
        height, y, goal_x, goal_y, goal_z = np.random.default_rng(seed).uniform(
            (0.34, -0.03, 0.4, 0.34, 0.06), (0.44, 0.03, 0.52, 0.44, 0.12)
        )
        robot = Robot.ur5e().with_shape("tool0", Box((0.07, 0.07, 0.12)), (0, 0, 0.06))
        self.arm, self._body = sim.Arm(robot, period=PERIOD, start=_START), Body(robot)
        wall = Obstacle("wall", Box((0.56, 0.03, height)), se3.pose((0.6, y, height / 2)))
        self.scene, self.goal = Scene(obstacles=(TABLE, wall)), se3.pose((goal_x, goal_y, goal_z)) @ DOWN
        self._off = self._turn = self._gap = math.inf

    def see(self, seconds: float, q: Array) -> None:
        """Notes how near it is to the goal, and how near it has been to anything else."""
        left = se3.log(np.linalg.inv(self.goal) @ self.arm.robot.pose(q) @ se3.pose(FINGERS))
        self._turn, self._off = math.degrees(math.hypot(*left[:3])), 1000 * math.hypot(*left[3:])
        self._gap = min(
            self._gap, 0.0 if self._body.collides(q, self.scene) else 1000 * self._body.clearance(q, self.scene)
        )

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The table, the wall and the goal."""
        return [*self.scene.obstacles, Obstacle("goal", Sphere(0.03), self.goal, kind="virtual")]

    def results(self) -> dict[str, Any]:
        """`nearest_mm` is the least distance from the robot to the wall or the table."""
        figures = {"off_mm": self._off, "off_deg": self._turn, "nearest_mm": self._gap}
        success = self._off <= _MOST_OFF and self._turn <= _MOST_TURN and self._gap > 0
        return {"success": bool(success)} | {k: round(v, 2) if v < math.inf else None for k, v in figures.items()}
