"""`liestream run pick`: hover, descend until contact, close and lift, from a table or a conveyor."""

import math
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import operators as op
from liestream import sim, sources, tasks
from liestream.demos.common import gripper
from liestream.demos.common.gripper import PALM, PALM_IN_TIP, PART_WIDTH, Gripper, StandingPart
from liestream.demos.common.sensors import pose_tracker
from liestream.demos.common.world import DOWN, PERIOD, STEEL, TABLE, World, world_demo
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Box, Obstacle, Scene
from liestream.robots import Robot
from liestream.runtime.graph import Graph

_BELT = 0.04  # m high


class PickWorld(World):
    """The behaviour knows it through `tracker`, `scene` and the arm's torques."""

    def __init__(self, seed: int, conveyor: bool) -> None:
        random = np.random.default_rng(seed)
        x, y, yaw, self._height, error, speed = random.uniform(
            (0.42, -0.3, -0.7, 0.075, -0.01, 0.05), (0.62, 0.3, 0.7, 0.11, 0.01, 0.12)
        ).tolist()
        self._speed: float = speed if conveyor else 0.0
        y, ground = (-0.35 + y / 6, _BELT) if conveyor else (y, 0.0)
        top = se3.pose((x, y, ground + self._height), (0, 0, yaw)) @ DOWN
        self._standing = StandingPart(top, np.array([0, self._speed, 0]))
        belt = Obstacle("belt", Box((0.2, 1.2, _BELT)), se3.pose((x, 0, _BELT / 2)))
        self.scene, self.gripper = Scene(obstacles=(TABLE, belt) if conveyor else (TABLE,)), Gripper()
        super().__init__(sim.Arm(gripper.mounted_on(Robot.ur5e()), period=PERIOD, pushes=[self._standing]))
        self.tracker = pose_tracker(lambda seconds: [self._part(seconds, self._palm) @ se3.pose((0, 0, error))], seed)
        self._palm, self._force, self._clearance = np.eye(4), 0.0, math.inf
        self.colours = {"part": (235, 130, 40), "belt": (95, 100, 110), "slat": (150, 155, 165), "finger": STEEL}
        self.point, self.view = PALM_IN_TIP, (0.45, 0.4)

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        self._palm, self._clearance = tip @ PALM_IN_TIP, min(self._clearance, self._body.clearance(q, self.scene))
        if (push := self._standing(seconds, tip)) is not None:
            self._force = max(self._force, push[5])
            self._events.setdefault("touched", seconds)
        self.gripper.advance(self._dt, self._grasp)

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the belt, the part and the fingers."""
        middle = self._part(seconds, tip @ PALM_IN_TIP) @ se3.pose((0, 0, self._height / 2))
        shapes = [Obstacle("part", Box((PART_WIDTH, PART_WIDTH, self._height)), middle), *self.gripper.fingers(tip)]
        for n in range(12 if self._speed else 0):
            place = self._standing.top[0, 3], (0.1 * n + self._speed * seconds) % 1.2 - 0.6, _BELT
            shapes.append(Obstacle(f"slat/{n}", Box((0.19, 0.008, 0.002)), se3.pose(place)))
        return [*self.scene.obstacles, *shapes]

    def moments(self) -> list[float]:
        """The start, the descent, the grasp and the end."""
        touched = self._events.get("touched", self._seconds / 2)
        return [0.0, touched - 0.9, self._events.get("held", touched), self._seconds]

    def results(self) -> dict[str, Any]:
        """It is a success if the part hangs in the gripper, was touched gently, and nothing else was touched."""
        lifted, held = self._part(self._seconds, self._palm)[2, 3] - self._standing.top[2, 3], self.gripper.held
        return {
            "success": gripper.is_good_pick(lifted, self._force, self._clearance),
            "lifted_mm": round(1000 * float(lifted), 1),
            "off_centre_mm": None if held is None else round(1000 * math.hypot(*held[:2, 3]), 2),
            "force_n": round(float(self._force), 1),
        }

    def _grasp(self) -> Array | None:
        if not gripper.is_aligned(part := se3.inverse(self._palm) @ self._standing.at(self._seconds)):
            return None
        self._events["held"] = self._seconds
        return part

    def _part(self, seconds: float, palm: Array) -> Array:
        return self._standing.at(seconds) if self.gripper.held is None else palm @ self.gripper.held


def demo(seed: int = 0, conveyor: bool = False, pictures: Path | None = None) -> Demo:
    """The tracker is wrong about the part's height by up to a centimetre, so only the touch tells when to close."""
    world, graph = PickWorld(seed, conveyor), Graph()
    arm, robot = world.arm, world.arm.robot
    joints = graph.joints(robot, arm)
    grasp = graph.stream("grasp", sources.sensor(world.tracker, "tracker").pipe(ops.map(itemgetter(0)), op.predict()))
    torques = graph.stream("torques", joints.pipe(op.torque(None, robot)))
    skill = act.retry(act.pick(grasp, torques, tool=(0, 0, PALM), hover=0.07, grip_time=0.3), 2)
    close_to_the_table = tasks.AvoidObstacles(margin=0.01)
    act.perform(graph, arm, act.timeout(skill, 12), joints, robot, scene=world.scene, safety=[close_to_the_table])

    graph["grip"].subscribe(world.gripper.command)
    return world_demo("pick", graph, world, pictures, f"pick{' from a conveyor' * conveyor}, seed {seed}")
