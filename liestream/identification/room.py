"""The space and the speeds to which a calibration's moves keep."""

import math

import numpy as np

from liestream.identification.geometry import Geometry, displacements
from liestream.messages import Array
from liestream.motion.safety.walls import STANDOFF, Walls
from liestream.robots.robot import Robot, link_origins
from liestream.robots.space_limits import Limits, walls_of
from liestream.vision.calibration.views import Mask, pose_distances

REACH_SHARE, TURN = 0.85, math.radians(18)  # of the reach, and of 20 degrees: the rest is for the dither and for sag
TRAVEL = 0.45  # rad that a joint may go
ALONG = np.linspace(0, 1, 13)[1:, None]  # where a line is checked

_MAX_SPEED, _MAX_TURN = 0.15, 0.5  # m/s of the tip and of each joint's origin; rad/s of the tip and of each joint
_MAX_ACCELERATION = 1.5  # rad/s² of each joint
_MAX_SWEEP = 2.5  # widths a second of the target's image. In a 25 ms exposure that blurs half a marker's cell.
_FROM_LIMITS, _FROM_WALLS = 0.02, 3 * STANDOFF  # rad, m
_QUICKEST = 0.6  # s for a leg
_PEAKS = (1.875, 5.774, 60.0)  # of a minimum-jerk leg's velocity, acceleration and jerk
_SHARES = (0.7, 0.3, 0.3)  # of the limits on those


class Room:
    """Where and how fast a calibration may move: near the joints `start`, with `speed` times the velocity limits.

    The tip and every joint's origin stay within `reach` metres of where they start, and the arm within the
    robot's limits in space. Once the `geometry` is known, the target's image moves slowly enough to be read.
    """

    def __init__(self, robot: Robot, start: Array, reach: float, speed: float) -> None:
        self.robot, self.start, self.reach = robot, start, reach
        self.geometry: Geometry | None = None
        self._at_zero = np.column_stack([link_origins(robot, np.zeros(robot.dof))[1:], np.ones(robot.dof + 1)])
        (self._origins,), (self._turned,) = self._placed(start[None])
        self.low = np.clip(robot.lower + _FROM_LIMITS, start - TRAVEL, start)
        self.high = np.clip(robot.upper - _FROM_LIMITS, start, start + TRAVEL)
        self._rates = (speed * robot.max_velocity, robot.max_acceleration, robot.max_jerk)
        limits = robot.limits or Limits()
        self._speed = min(_MAX_SPEED, _SHARES[0] * (limits.tool_speed or math.inf))
        self._walls = Walls(robot, walls, start.tolist()) if (walls := walls_of(limits)) else None
        self._least_clearance = min(_FROM_WALLS, self._clearance(start) - STANDOFF / 5)
        # For each joint, how fast it moves each origin (dof x origins x 3).
        self.motions: Array = (self._placed(start + 1e-6 * np.eye(robot.dof))[0] - self._origins) / 1e-6

    def allows(self, q: Array) -> Mask:
        """Which of N x dof joint positions lie within it."""
        origins, turned = self._placed(q)
        near = np.linalg.norm(origins - self._origins, axis=2).max(axis=1) <= REACH_SHARE * self.reach
        within = ((self.low - 1e-9 <= q) & (q <= self.high + 1e-9)).all(axis=1)
        if self._walls:
            near &= np.array([self._clearance(each) for each in q]) >= self._least_clearance
        return np.asarray(near & within & (pose_distances(turned, self._turned[None])[1] <= TURN))

    def durations(self, start: Array, ends: Array) -> Array:
        """The seconds that minimum-jerk legs from `start` to N x dof `ends` take."""
        (origins, turned), moves = self._placed(np.vstack([start, ends])), np.abs(ends - start)
        metres = np.linalg.norm(origins[1:] - origins[0], axis=2).max(axis=1)
        radians = np.maximum(pose_distances(turned[1:], turned[:1])[1], moves.max(axis=1))
        times = [_PEAKS[0] * metres / self._speed, _PEAKS[0] * radians / _MAX_TURN]
        times.append(np.sqrt(_PEAKS[1] * moves.max(axis=1) / _MAX_ACCELERATION))
        if self.geometry is not None:
            points = self.geometry.placed(self.geometry.targets(np.vstack([start, ends])))
            rays = points[..., :2] / points[..., 2:]
            width = np.linalg.norm(rays[0] - np.roll(rays[0], 1, axis=0), axis=1).mean()
            times.append(_PEAKS[0] * np.linalg.norm(rays[1:] - rays[0], axis=2).max(axis=1) / (_MAX_SWEEP * width))
        for order, (peak, share, rate) in enumerate(zip(_PEAKS, _SHARES, self._rates, strict=True), 1):
            times.append((peak * moves / (share * rate)).max(axis=1) ** (1 / order))
        return np.asarray(np.maximum(np.max(times, axis=0), _QUICKEST))

    def farthest(self, directions: Array, allowed: Mask) -> Array:
        """On each line from the start, the last of the points of `along` before the first that is not allowed."""
        count = np.cumprod(allowed.reshape(len(directions), -1), axis=1).sum(axis=1)
        return np.asarray(self.start + directions * count[:, None] / len(ALONG))

    def along(self, directions: Array) -> Array:
        """Evenly spaced points on each line from the start, in rows."""
        return np.asarray(self.start + directions[:, None] * ALONG).reshape(-1, self.robot.dof)

    def _placed(self, q: Array) -> tuple[Array, Array]:
        moved = displacements(self.robot, q)
        carriers = np.concatenate([moved[:, 1:], moved[:, -1:]], axis=1)
        return (carriers @ self._at_zero[..., None])[..., :3, 0], moved[:, -1]

    def _clearance(self, q: Array) -> float:
        near = self._walls.near(q.tolist(), [_FROM_LIMITS] * len(q)) if self._walls else None
        return math.inf if near is None else float(near.clearances.min())
