"""`liestream run reach`: a wall traps the reactive controller in a local minimum, so the arm plans a path over it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from liestream import behaviours as act
from liestream import sim, tasks
from liestream.demos.common.world import DOWN, PERIOD, TABLE, World, rounded, world_demo
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Box, Obstacle, Scene, Sphere
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS

FINGERS = (0.0, 0.0, 0.12)  # in the tip frame
_START = (-0.85, -1.37, 1.85, -2.0508, -1.5708, -0.85)
_MOST_OFF, _MOST_TURN = 5.0, 1.0  # mm, degrees


class ReachWorld(World):
    """The seed chooses the wall between the bays, and the goal."""

    def __init__(self, seed: int) -> None:
        height, y, goal_x, goal_y, goal_z = np.random.default_rng(seed).uniform(
            (0.34, -0.03, 0.4, 0.34, 0.06), (0.44, 0.03, 0.52, 0.44, 0.12)
        )
        robot = Robot.ur5e().with_shape("tool0", Box((0.07, 0.07, 0.12)), (0, 0, 0.06))
        super().__init__(sim.Arm(robot, period=PERIOD, start=_START))
        wall = Obstacle("wall", Box((0.56, 0.03, height)), se3.pose((0.6, y, height / 2)))
        self.scene, self.goal = Scene(obstacles=(TABLE, wall)), se3.pose((goal_x, goal_y, goal_z)) @ DOWN
        self._off = self._turn = self._gap = math.inf
        self.endings: list[act.Ending] = []
        self.colours, self.point, self.view = {"wall": (225, 150, 110)}, FINGERS, (-0.3, 0.45)

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        error = se3.log(np.linalg.inv(self.goal) @ tip @ se3.pose(FINGERS))
        self._turn, self._off = math.degrees(math.hypot(*error[:3])), 1000 * math.hypot(*error[3:])
        gap = 0.0 if self._body.collides(q, self.scene) else 1000 * self._body.clearance(q, self.scene)
        self._gap = min(self._gap, gap)

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the wall and the goal."""
        return [*self.scene.obstacles, Obstacle("goal", Sphere(0.03), self.goal, kind="virtual")]

    def moments(self) -> list[float]:
        """The start, the local minimum, the middle of the planned path, and the end."""
        travels = [(each.started / NS, each.stamp / NS) for each in self.endings if each.action.endswith("travel")]
        during = [at for began, ended in travels[-1:] for at in (began, (began + ended) / 2)]
        return [0.0, *during, *(last.stamp / NS for last in self.endings[-1:])]

    def results(self) -> dict[str, Any]:
        """`nearest_mm` is the least distance from the robot to the wall or the table."""
        figures = {"off_mm": self._off, "off_deg": self._turn, "nearest_mm": self._gap}
        success = self._off <= _MOST_OFF and self._turn <= _MOST_TURN and self._gap > 0
        return {"success": bool(success)} | {name: rounded(value, 2) for name, value in figures.items()}


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The goal is stated once, for the controller and the planner alike."""
    world, graph = ReachWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    goal = tasks.FramePose(name="goal", target=world.goal, offset=FINGERS)
    reaching = act.reach(goal, mode="automatic", seed=seed, patience=0.3, speed=0.35)
    endings = act.perform(graph, arm, reaching, graph.joints(robot, arm), robot, scene=world.scene)
    endings.subscribe(world.endings.append)

    title = f"reach, seed {seed}: the reflex is trapped at the wall, and a plan leads over it"
    return world_demo("reach", graph, world, pictures, title)
