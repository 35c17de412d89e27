"""The scene of `liestream run carry`: a person works along a table, and reaches to where the box is."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.person import figure
from liestream.demos.common.world import PERIOD, TABLE, Tracker, eased
from liestream.lie import se3
from liestream.messages import Array, Box, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import Body

DURATION = 8.0  # s
BOX_MIDDLE = (0.0, 0.0, 0.09)  # in the tip frame
BESIDE = se3.pose((-0.45, 0, 0.05))  # the box's middle, from the hand
_BOX = Box((0.22, 0.16, 0.1))
_FURNITURE = Scene(obstacles=(TABLE,))
_SETTLED, _REACHING, _DEEPEST, _BACK = 1.2, 3.2, 5.0, 7.2  # s
_MOST_TILT, _MOST_LAG, _LEAST_GAP = 2.0, 30.0, 50.0  # degrees, mm, mm


class CarryWorld:
    """The truth, which the behaviour knows only through `tracker`."""

    def __init__(self, seed: int) -> None:
        self._y, self._walk, self._high, self._deep = np.random.default_rng(seed).uniform(
            (0.05, 0.2, 0.2, 0.0), (0.25, 0.35, 0.3, 0.05)
        )
        robot = Robot.ur5e().with_shape("tool0", _BOX, BOX_MIDDLE)
        self.arm, self._body = sim.Arm(robot, period=PERIOD), Body(robot)
        self.tracker = Tracker(lambda seconds: [se3.pose(point) for point in self._person(seconds)], seed)
        self._seconds = self._tilt = self._lag = self._gave = 0.0
        self._gap, self._struck = math.inf, False

    def see(self, seconds: float, q: Array) -> None:
        """Notes the worst so far."""
        tip, person = self.arm.robot.pose(q), self._person(seconds)
        off = 1000 * math.dist((tip @ (*BOX_MIDDLE, 1))[:3], person[2] + BESIDE[:3, 3])
        self._seconds, self._tilt = seconds, max(self._tilt, math.degrees(math.acos(min(-tip[2, 2], 1))))
        self._gap = min(self._gap, 1000 * self._body.clearance(q, Scene(obstacles=tuple(figure(*person)))))
        self._struck |= self._body.collides(q, _FURNITURE)
        if _REACHING < seconds < _BACK:
            self._gave = max(self._gave, off)
        elif seconds > _SETTLED:
            self._lag = max(self._lag, off)

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The table, the person, and the box in a colour of its own."""
        box = Obstacle("box", Box(np.add(_BOX.size, 0.004)), self.arm.robot.pose(q) @ se3.pose(BOX_MIDDLE))
        return [TABLE, box, *figure(*self._person(seconds))]

    def moments(self) -> list[float]:
        """Before and after the walk, the reach, and the end."""
        return [_SETTLED, _REACHING, _DEEPEST, DURATION]

    def results(self) -> dict[str, Any]:
        """`lag_mm` is the most by which the box missed its place while that was free."""
        kept = self._tilt <= _MOST_TILT and self._lag <= _MOST_LAG and self._gap >= _LEAST_GAP
        return {
            "success": bool(kept and not self._struck and self._seconds >= DURATION - 0.1),
            "tilt_deg": round(self._tilt, 2),
            "lag_mm": round(self._lag, 1),
            "gave_way_mm": round(self._gave, 1),
            "nearest_mm": round(self._gap, 1) if math.isfinite(self._gap) else None,
        }

    def _person(self, seconds: float) -> tuple[Array, Array, Array]:
        """The chest and the hands. The left one goes to where the box's near face would be."""
        start, end = (1.08, self._y, self._high), np.array([1.08, self._y - self._walk, self._high - 0.03])
        right = eased(
            seconds, (_SETTLED, start), (_REACHING, end), (_BACK - 0.5, end), (DURATION, np.add(end, (0, 0.06, 0)))
        )
        reach = float(eased(seconds, (_REACHING, 0), (_DEEPEST - 0.2, 1), (_DEEPEST + 0.1, 1), (_BACK - 0.6, 0)))
        chest = np.array([1.42 - 0.2 * reach, right[1] - 0.15, 0.42 - 0.03 * reach])
        resting, reached = np.array([1.1, right[1] - 0.3, 0.15]), np.add(right, (-0.33 - self._deep, -0.05, 0.0))
        return chest, resting + reach * (reached - resting), right
