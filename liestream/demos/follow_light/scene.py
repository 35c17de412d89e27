"""The scene of `liestream run follow-light`: a person steps over a sill, works, and comes up to the robot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common import room
from liestream.demos.common.room import block, point_in
from liestream.demos.common.world import Tracker, eased
from liestream.lie import se3
from liestream.messages import Array, Cylinder, Mesh, Obstacle

DURATION = 30.0  # s, which leaves the robot some to catch up after the visit
RAISED = (0.0, -1.9, 1.0, -2.1, -math.pi / 2, 0.0)
_X, _Y = (-2.5, 2.5), (-1.9, 1.9)
_SETS_OUT, _ARRIVES, _VISITS, _CLOSE, _LEAVES, _BACK = 0.5, 5.0, 19.0, 21.0, 22.5, 24.5  # s
_BEAM = 0.1  # rad, from the axis to the edge
_WORK = np.array([0.25, -0.42, -0.3])  # the right hand, in the chest's frame
_FARTHEST, _LEAST_GAP, _LEAST_LIT = 1.7, 0.3, 0.95  # m, m, and a share of the time


class FollowLightWorld:
    """The truth, which the behaviour knows only through `tracker` and `furniture`."""

    def __init__(self, seed: int) -> None:
        x, y, far, aside, wing = np.random.default_rng(seed).uniform(
            (-0.1, -0.1, 1.9, -0.25, 0.75), (0.1, 0.1, 2.1, 0.25, 0.9)
        )
        self.furniture = [
            block("crate/left", (x, x + 0.35), (y + 0.22, y + wing), 0.5),
            block("crate/sill", (x, x + 0.35), (y - 0.22, y + 0.22), 0.06),
            block("crate/right", (x, x + 0.35), (y - wing, y - 0.22), 0.5),
        ]
        robot = room.mobile_robot().with_shape("tool0", Cylinder(0.05, 0.06), (0, 0, 0.03))
        self.arm = sim.Arm(robot, (-2.05, y, 0.0, *RAISED), period=room.PERIOD)
        self.tracker, self._gaps = Tracker(self._person, seed), room.Gaps(robot, self.furniture)
        self._start, self._end, self._crates = np.array([-0.65, y]), np.array([far, y + aside]), x
        self._visit: Array | None = None
        self._seconds, self._distance = 0.0, math.inf
        self._lit: list[bool] = []
        self._marks: dict[str, float] = {}

    def see(self, seconds: float, q: Array) -> None:
        """Notes the gaps and the light, and has the person choose their way to the robot."""
        poses, tip, self._seconds = self._person(seconds), self.arm.robot.pose(q), seconds
        self._gaps.see(seconds, q, poses)
        self._distance = math.dist(q[:2], poses[0][:2, 3])
        if q[0] > self._crates:
            self._marks.setdefault("beside", seconds)
        if self._visit is None and seconds >= _VISITS:
            self._visit = (q[:2] - self._end) * (1 - 0.8 / self._distance)
        if seconds > 1 and not _VISITS < seconds < _BACK + 1:
            way = poses[2][:3, 3] - tip[:3, 3]
            self._lit.append(bool(way @ tip[:3, 2] > math.cos(_BEAM) * np.linalg.norm(way)))

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The floor, the crates, the beam and the person."""
        poses, tip = self._person(seconds), self.arm.robot.pose(q)
        length = math.dist(tip[:3, 3], poses[2][:3, 3])
        rim = [(_BEAM * math.cos(a), _BEAM * math.sin(a), 1) for a in np.linspace(0, math.tau, 16, endpoint=False)]
        beam = Obstacle("beam", Mesh(length * np.array([(0, 0, 0), *rim])), tip, kind="virtual")
        return [room.floor(_X, _Y), *self.furniture, beam, *room.person(poses)]

    def moments(self) -> list[float]:
        """Following, trapped, on the way round, and with the person close."""
        return [2.0, _ARRIVES + 0.5, self._marks.get("beside", _VISITS), _CLOSE + 0.5]

    def results(self) -> dict[str, Any]:
        """`lit_share` leaves out the first second and the person's visit, during which the robot is to stand still."""
        gaps, lit = self._gaps, float(np.mean(self._lit)) if self._lit else 0.0
        kept = gaps.room > 0 and gaps.person >= _LEAST_GAP and lit >= _LEAST_LIT and self._distance <= _FARTHEST
        return {
            "success": bool(kept and self._seconds >= DURATION - 0.1 and self._lit[-1]),
            "lit_share": round(lit, 3),
            "distance_m": round(self._distance, 2) if math.isfinite(self._distance) else None,
        } | gaps.figures()

    def _person(self, seconds: float) -> list[Array]:
        gone = float(eased(seconds, (_SETS_OUT, 0), (_ARRIVES, 1)))
        place = self._start + (self._end - self._start) * (gone, max(2 * gone - 1, 0) ** 2)
        heading = float(eased(seconds, (_ARRIVES - 1, 0), (_ARRIVES + 0.5, -0.6)))
        if self._visit is not None:
            place = place + self._visit * eased(seconds, (_VISITS, 0), (_CLOSE, 1), (_LEAVES, 1), (_BACK, 0))
            turned = math.atan2(self._visit[1], self._visit[0])
            heading = float(eased(seconds, (_VISITS, heading), (_CLOSE, turned)))
        chest = se3.pose((*place, room.CHEST), (0, 0, heading))
        working = float(eased(seconds, (_CLOSE - 0.5, 0), (_CLOSE + 0.7, 1), (_LEAVES + 0.5, 0)))
        return room.tracked(chest, point_in(chest, np.add(_WORK, (0, 0, 0.3 * working))))
