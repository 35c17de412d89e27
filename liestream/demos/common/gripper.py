"""A simulated parallel gripper, the contact of its palm with a part, and what counts as a good pick."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from liestream.lie import se3, so3
from liestream.messages import Array, Box, Obstacle
from liestream.robots import Robot

PALM = 0.07  # m from the flange
PALM_IN_TIP = se3.pose((0, 0, PALM))
PART_WIDTH = 0.05  # m
STIFFNESS = 4000.0  # N/m, of a contact
MOST_OFFSET, _MOST_SKEW = 0.006, 0.1  # m and rad by which a grasp may miss
_OPEN, _FINGER, _CLOSING = 0.09, 0.04, 0.25  # m between open fingers, m of a finger, and s from open to closed
_LEAST_LIFT, _MOST_FORCE = 0.1, 40.0  # m, N


def mounted_on(robot: Robot) -> Robot:
    """The robot with the gripper's body among its collision shapes."""
    return robot.with_shape("tool0", Box((_OPEN + 0.02, 0.05, PALM)), se3.pose((0, 0, PALM / 2)))


class Gripper:
    """Two fingers for parts of `width` metres. `held` is the pose of the part between them, if there is one."""

    def __init__(self, width: float = PART_WIDTH, held: Array | None = None) -> None:
        self._width, self.held = width, held
        self._gap, self._wanted_gap = (_OPEN, _OPEN) if held is None else (width, 0.0)

    def command(self, opening: float) -> None:
        """Takes the wanted opening, from 0 (closed) to 1."""
        self._wanted_gap = opening * _OPEN

    def advance(self, seconds: float, grasp: Callable[[], Array | None]) -> None:
        """Moves the fingers for `seconds`. As they close to a part's width, `held` becomes what `grasp` returns."""
        before, stroke = self._gap, seconds * _OPEN / _CLOSING
        self._gap = float(np.clip(self._wanted_gap, before - stroke, before + stroke))
        if self._gap > self._width:
            self.held = None
        elif before > self._width:
            self.held = grasp()
        if self.held is not None:
            self._gap = self._width

    def fingers(self, tip: Array) -> list[Obstacle]:
        """The fingers' shapes, for drawing."""
        places = (se3.pose((side * (self._gap / 2 + 0.005), 0, PALM + _FINGER / 2)) for side in (-1, 1))
        return [Obstacle(f"finger/{n}", Box((0.01, 0.025, _FINGER)), tip @ place) for n, place in enumerate(places)]


@dataclass(frozen=True, eq=False)
class StandingPart:
    """A part before it is picked. `top` is the middle of its top face with z down, and moves at `velocity` m/s."""

    top: Array
    velocity: Array

    def at(self, seconds: float) -> Array:
        """The pose of the top face."""
        pose = self.top.copy()
        pose[:3, 3] += seconds * self.velocity
        return pose

    def __call__(self, seconds: float, tip: Array) -> Array | None:
        """The wrench on a palm that presses on the part, as one of a `sim.Arm`'s `pushes`."""
        x, y, z = (tip[:3, 3] + PALM * tip[:3, 2] - self.top[:3, 3] - seconds * self.velocity).tolist()
        return np.array([0, 0, 0, 0, 0, -STIFFNESS * z]) if z < 0 and math.hypot(x, y) < PART_WIDTH else None


def is_aligned(part_in_palm: Array) -> bool:
    """Whether the fingers meet the part squarely enough to hold it."""
    offset, skew = np.linalg.norm(part_in_palm[:3, 3]), np.linalg.norm(so3.log(part_in_palm[:3, :3]))
    return bool(offset < MOST_OFFSET and skew < _MOST_SKEW)


def is_good_pick(lifted: float, force: float, clearance: float) -> bool:
    """Whether the part was lifted (m) after a gentle touch (N), and the robot kept clear (m) of everything else."""
    return bool(lifted >= _LEAST_LIFT and 0 < force <= _MOST_FORCE and clearance > 0)
