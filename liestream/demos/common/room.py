"""What the scenes with a mobile manipulator share: the robot, furniture, a standing person and a safety record."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from liestream.demos.common.person import Limbs
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import Body, reach_of

PERIOD = 0.01  # s, of the robot
CHEST = 1.3  # m above the floor
BASE, ARM = (1, 1, 1, 0, 0, 0, 0, 0, 0), (0, 0, 0, 1, 1, 1, 1, 1, 1)  # weights that choose joints
TRUNK = ("torso", "head")
HANGING = np.array([0.06, -0.26, -0.52])  # the right hand at rest, in the chest's frame
COLOURS = {"floor": (232, 228, 220), "wall": (196, 200, 208), "platform": (80, 88, 104), "crate": (190, 150, 105)}
_MOVING = 0.02  # m/s, of any point of the robot


def mobile_robot() -> Robot:
    """A UR5e on a base of 0.6 by 0.5 m."""
    return Robot.ur5e().on_base(travel=2.5, max_velocity=(1.0, 1.0, 1.5), max_acceleration=(3.0, 3.0, 6.0))


def block(name: str, x: tuple[float, float], y: tuple[float, float], height: float) -> Obstacle:
    """A box that stands on the floor, from its ranges in metres."""
    return Obstacle(name, Box((x[1] - x[0], y[1] - y[0], height)), se3.pose((sum(x) / 2, sum(y) / 2, height / 2)))


def floor(x: tuple[float, float], y: tuple[float, float]) -> Obstacle:
    """For the pictures."""
    return Obstacle("floor", Box((x[1] - x[0], y[1] - y[0], 0.04)), se3.pose((sum(x) / 2, sum(y) / 2, -0.02)))


def point_in(frame: Array, point: Any) -> Array:
    """A point of a frame, in the world."""
    return np.asarray(frame[:3, :3] @ point + frame[:3, 3])


def standing(chest: Array, left: Array, right: Array) -> Limbs:
    """A person on their feet, from the poses of the hands and of the chest, whose x is ahead and whose z is up."""
    limbs = {
        "torso": (point_in(chest, (0, 0, -0.35)), chest[:3, 3], 0.15),
        "head": (point_in(chest, (0.01, 0, 0.25)), point_in(chest, (0.01, 0, 0.28)), 0.095),
    }
    for name, hand, side in (("left", left[:3, 3], 1), ("right", right[:3, 3], -1)):
        shoulder = point_in(chest, (0, 0.18 * side, 0.05))
        slack = math.sqrt(max(0.31**2 - math.dist(hand, shoulder) ** 2 / 4, 0))
        elbow = (shoulder + hand) / 2 + chest[:3, :3] @ (-0.55 * slack, 0.45 * side * slack, -0.7 * slack)
        hip, foot = (point_in(chest, (0, 0.08 * side, z)) for z in (-0.45, 0.07 - CHEST))
        limbs |= {f"{name} arm": (shoulder, elbow, 0.048), f"{name} hand": (elbow, hand, 0.04)}
        limbs[f"{name} leg"] = hip, foot, 0.07
    return limbs


def tracked(chest: Array, right: Array) -> list[Array]:
    """The poses of the chest and the hands, with the left one hanging."""
    return [chest, se3.pose(point_in(chest, HANGING * (1, -1, 1))), se3.pose(right)]


def person(poses: Sequence[Array]) -> list[Obstacle]:
    """The capsules of a `tracked` person."""
    return [Obstacle(name, *Capsule.between(*limb), kind="person") for name, limb in standing(*poses).items()]


class Gaps:
    """The least true distances so far: to the `room` at any time, and to the person while the robot was moving."""

    def __init__(self, robot: Robot, room: Sequence[Obstacle]) -> None:
        self._body, self._room = Body(robot), Scene(obstacles=tuple(room))
        self._last: tuple[float, Array] | None = None
        self.room = self.person = self.torso = math.inf
        self.moving = False

    def see(self, seconds: float, q: Array, poses: Sequence[Array]) -> None:
        """Takes the true joints and the true person."""
        then, before = self._last or (seconds, q)
        self.moving = bool(np.abs(q - before) @ reach_of(self._body) > _MOVING * (seconds - then))
        self._last = seconds, q
        if self.moving:
            self.room = min(self.room, self._body.clearance(q, self._room))
            near = self._body.near(Scene(obstacles=tuple(person(poses))), 0, min(self.torso, 2.0))
            for (_, limb), distance in zip(near.pairs, near.distances.tolist(), strict=True):
                self.person = min(self.person, distance)
                self.torso = min(self.torso, distance) if limb in TRUNK else self.torso

    def figures(self) -> dict[str, float | None]:
        """In millimetres."""
        gaps = {"room_gap_mm": self.room, "person_gap_mm": self.person, "torso_gap_mm": self.torso}
        return {name: round(1000 * gap, 1) if math.isfinite(gap) else None for name, gap in gaps.items()}
