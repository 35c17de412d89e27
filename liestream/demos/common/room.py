"""The base of the worlds with a mobile manipulator: furniture, a standing person, and the clearances to both."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.person import TRUNK, capsules, standing
from liestream.demos.common.sensors import pose_tracker
from liestream.demos.common.world import World, rounded
from liestream.lie import se3
from liestream.messages import Array, Box, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import reach_of

PERIOD = 0.01  # s, of the robot
BASE, ARM = (1, 1, 1, 0, 0, 0, 0, 0, 0), (0, 0, 0, 1, 1, 1, 1, 1, 1)  # weights that choose joints
_COLOURS = {"floor": (232, 228, 220), "wall": (196, 200, 208), "platform": (80, 88, 104), "crate": (190, 150, 105)}
_MOVING = 0.02  # m/s, of any point of the robot


def mobile_robot() -> Robot:
    """A UR5e on a base of 0.6 by 0.5 m."""
    return Robot.ur5e().on_base(travel=2.5, max_velocity=(1.0, 1.0, 1.5), max_acceleration=(3.0, 3.0, 6.0))


def block(name: str, x: tuple[float, float], y: tuple[float, float], height: float) -> Obstacle:
    """A box that stands on the floor, from its ranges in metres."""
    return Obstacle(name, Box((x[1] - x[0], y[1] - y[0], height)), se3.pose((sum(x) / 2, sum(y) / 2, height / 2)))


class RoomWorld(World):
    """Keeps the least true distances while the robot moved: to the `furniture`, to the person, and to their trunk.

    `floor` is the ranges of x and y, in metres, over which the floor is drawn.
    """

    def __init__(
        self, arm: sim.Arm, floor: Sequence[tuple[float, float]], furniture: list[Obstacle], seed: int
    ) -> None:
        super().__init__(arm)
        self.furniture, self.tracker = furniture, pose_tracker(self._person, seed)
        size, middle = (*np.ptp(floor, axis=1), 0.04), (*np.mean(floor, axis=1), -0.02)
        self._floor, self._room = Obstacle("floor", Box(size), se3.pose(middle)), Scene(obstacles=tuple(furniture))
        self._last_q: Array | None = None
        self._room_gap = self._person_gap = self._torso_gap = math.inf
        self._moving = False
        self.colours, self.view = _COLOURS, (-1.75, 0.6)

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        before, self._last_q = q if self._last_q is None else self._last_q, q
        self._moving = bool(np.abs(q - before) @ reach_of(self._body) > _MOVING * self._dt)
        if self._moving:
            self._room_gap = min(self._room_gap, self._body.clearance(q, self._room))
            person = Scene(obstacles=capsules(standing(*self._person(seconds))))
            near = self._body.near(person, 0, min(self._torso_gap, 2.0))
            for (_, limb), distance in zip(near.pairs, near.distances.tolist(), strict=True):
                self._person_gap = min(self._person_gap, distance)
                self._torso_gap = min(self._torso_gap, distance) if limb in TRUNK else self._torso_gap

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The floor, the furniture and the person."""
        return [self._floor, *self.furniture, *capsules(standing(*self._person(seconds)))]

    def results(self) -> dict[str, Any]:
        """The clearances in millimetres."""
        gaps = {"room_gap_mm": self._room_gap, "person_gap_mm": self._person_gap, "torso_gap_mm": self._torso_gap}
        return {name: rounded(1000 * gap, 1) for name, gap in gaps.items()}

    @abstractmethod
    def _person(self, seconds: float) -> list[Array]:
        """The true poses of the chest and the hands."""
