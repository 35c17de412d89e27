"""The scene of `liestream run pick`: a part, a gripper that holds it only if it closes around it, and the verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.world import DOWN, PERIOD, TABLE, Tracker
from liestream.lie import se3, so3
from liestream.messages import Array, Box, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import Body

PALM = 0.07  # m from the flange
_FINGER, _WIDTH, _OPEN = 0.04, 0.05, 0.09  # m: a finger's length, the part's width, and the gap when open
_CLOSING = 0.25  # s from open to closed
_STIFFNESS = 4000.0  # N/m
_BELT = 0.04  # m high
_LEAST_LIFT, _MOST_FORCE, _MOST_OFFSET, _MOST_SKEW = 0.1, 40.0, 0.006, 0.1  # m, N, m, rad


@dataclass(frozen=True, eq=False)
class Standing:
    """The part for as long as it stands, with z down at the middle of its top. It pushes back on the palm."""

    top: Array
    velocity: Array

    def at(self, seconds: float) -> Array:
        pose = self.top.copy()
        pose[:3, 3] += seconds * self.velocity
        return pose

    def __call__(self, seconds: float, tip: Array) -> Array | None:
        x, y, z = (tip[:3, 3] + PALM * tip[:3, 2] - self.top[:3, 3] - seconds * self.velocity).tolist()
        return np.array([0, 0, 0, 0, 0, -_STIFFNESS * z]) if z < 0 and math.hypot(x, y) < _WIDTH else None


class PickWorld:
    """The truth, which the behaviour knows only through `tracker`, `scene` and the arm's torques."""

    def __init__(self, seed: int, conveyor: bool) -> None:
        random = np.random.default_rng(seed)
        x, y, yaw, self._height, error, speed = random.uniform(
            (0.42, -0.3, -0.7, 0.075, -0.01, 0.05), (0.62, 0.3, 0.7, 0.11, 0.01, 0.12)
        ).tolist()
        self._speed: float = speed if conveyor else 0.0
        y, ground = (-0.35 + y / 6, _BELT) if conveyor else (y, 0.0)
        top = se3.pose((x, y, ground + self._height), (0, 0, yaw)) @ DOWN
        self._standing = Standing(top, np.array([0, self._speed, 0]))
        belt = Obstacle("belt", Box((0.2, 1.2, _BELT)), se3.pose((x, 0, _BELT / 2)))
        self.scene = Scene(obstacles=(TABLE, belt) if conveyor else (TABLE,))
        robot = Robot.ur5e().with_shape("tool0", Box((_OPEN + 0.02, 0.05, PALM)), se3.pose((0, 0, PALM / 2)))
        self.arm, self._body = sim.Arm(robot, period=PERIOD, pushes=[self._standing]), Body(robot)
        misjudged = se3.pose((0, 0, error))
        self.tracker = Tracker(lambda seconds: [self._part(seconds) @ misjudged], seed)
        self._palm = robot.pose(robot.home) @ se3.pose((0, 0, PALM))
        self._held: Array | None = None
        self._seconds, self._gap, self._wanted_gap, self._force, self._clearance = 0.0, _OPEN, _OPEN, 0.0, math.inf
        self._marks: dict[str, float] = {}

    def grip(self, opening: float) -> None:
        """Takes the gripper's command."""
        self._wanted_gap = opening * _OPEN

    def see(self, seconds: float, q: Array) -> None:
        """Moves the fingers, and has them hold the part if they meet it squarely."""
        tip, stroke = self.arm.robot.pose(q), (seconds - self._seconds) * _OPEN / _CLOSING
        self._palm, self._seconds = tip @ se3.pose((0, 0, PALM)), seconds
        self._clearance = min(self._clearance, self._body.clearance(q, self.scene))
        if (push := self._standing(seconds, tip)) is not None:
            self._force = max(self._force, push[5])
            self._marks.setdefault("touched", seconds)
        before, self._gap = self._gap, float(np.clip(self._wanted_gap, self._gap - stroke, self._gap + stroke))
        if self._gap > _WIDTH:
            self._held = None
        elif before > _WIDTH:
            part = se3.inverse(self._palm) @ self._standing.at(seconds)
            if np.linalg.norm(part[:3, 3]) < _MOST_OFFSET and np.linalg.norm(so3.log(part[:3, :3])) < _MOST_SKEW:
                self._held, self._marks["held"] = part, seconds
        if self._held is not None:
            self._gap = _WIDTH

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The table, the belt, the part and the fingers."""
        palm = self.arm.robot.pose(q) @ se3.pose((0, 0, PALM))
        top = self._standing.at(seconds) if self._held is None else palm @ self._held
        shapes = [Obstacle("part", Box((_WIDTH, _WIDTH, self._height)), top @ se3.pose((0, 0, self._height / 2)))]
        for side in (-1, 1):
            finger = palm @ se3.pose((side * (self._gap / 2 + 0.005), 0, _FINGER / 2))
            shapes.append(Obstacle(f"finger/{side}", Box((0.01, 0.025, _FINGER)), finger))
        for n in range(12 if self._speed else 0):
            place = self._standing.top[0, 3], (0.1 * n + self._speed * seconds) % 1.2 - 0.6, _BELT
            shapes.append(Obstacle(f"slat/{n}", Box((0.19, 0.008, 0.002)), se3.pose(place)))
        return [*self.scene.obstacles, *shapes]

    def moments(self) -> list[float]:
        """The start, the descent, the grasp and the end."""
        touched = self._marks.get("touched", self._seconds / 2)
        return [0.0, touched - 0.9, self._marks.get("held", touched), self._seconds]

    def results(self) -> dict[str, Any]:
        """It is a success if the part hangs in the gripper, was touched gently, and nothing else was."""
        lifted = self._part(self._seconds)[2, 3] - self._standing.top[2, 3]
        return {
            "success": bool(lifted >= _LEAST_LIFT and 0 < self._force <= _MOST_FORCE and self._clearance > 0),
            "lifted_mm": round(1000 * float(lifted), 1),
            "off_centre_mm": None if self._held is None else round(1000 * math.hypot(*self._held[:2, 3]), 2),
            "force_n": round(float(self._force), 1),
        }

    def _part(self, seconds: float) -> Array:
        return self._standing.at(seconds) if self._held is None else self._palm @ self._held
