"""The world of `liestream run workspace`: parts, a person who points at one, and a camera above them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common import gripper
from liestream.demos.common.gripper import MOST_OFFSET, PALM, PALM_IN_TIP, STIFFNESS, Gripper
from liestream.demos.common.sensors import PeriodicSensor
from liestream.demos.common.world import PERIOD, TABLE, World, minimum_jerk
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Frame, Intrinsics, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.sim.hands import Hand
from liestream.sim.table import Placed, Table, catalogue, scatter
from liestream.streams.clock import NS
from liestream.vision.silhouette import silhouette

HEIGHT, _WIDTH = 0.05, 0.055  # m, of every part
_SCALE, _ABOVE = 800.0, 1.5  # pixels to the metre on the parts' faces, and the camera's metres above those
_LENS = Intrinsics(width=640, height=480, fx=_SCALE * _ABOVE, fy=_SCALE * _ABOVE, cx=319.5, cy=239.5)
MOUNT = np.array([[0, 1, 0, 0.62], [1, 0, 0, 0], [0, 0, -1, HEIGHT + _ABOVE], [0, 0, 0, 1]])
_ENTERS, _POINTS, _RESTS, _GONE = 0.3, 0.9, 2.0, 2.5  # s


def _in_base(pixel: Any) -> Array:
    return np.asarray(MOUNT[:3] @ ((pixel[0] - _LENS.cx) / _SCALE, (pixel[1] - _LENS.cy) / _SCALE, _ABOVE, 1))


@dataclass(frozen=True, eq=False)
class _Faces:
    """The middles of the parts' faces, N x 3. They push back on the palm."""

    tops: Array

    def __call__(self, seconds: float, tip: Array) -> Array | None:
        palm = tip[:3, 3] + PALM * tip[:3, 2]
        if palm[2] >= HEIGHT or np.linalg.norm(self.tops - palm, axis=1).min() > _WIDTH / 2:
            return None
        return np.array([0, 0, 0, 0, 0, STIFFNESS * (HEIGHT - palm[2])])


class WorkspaceWorld(World):
    """The behaviour knows it through the `camera`'s pixels and the arm's torques."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([seed, 2])
        spread = scatter(catalogue(seed), 7, seed, size=(520, 260))
        self._parts = [part._replace(centre=(part.centre[0] + 60, part.centre[1] + 30)) for part in spread]
        self._wanted, self._angle, self._fingertip = _aim(self._parts, random)
        self._faces = _Faces(np.array([_in_base(part.centre) for part in self._parts]))
        self._table, self._hand = Table(seed=seed), Hand(1000 + seed)
        robot = gripper.mounted_on(Robot.ur5e())
        aside = np.add(robot.home, (-1.2, 0, 0, 0, 0, -1.2))
        super().__init__(sim.Arm(robot, aside, period=PERIOD, pushes=[self._faces]))
        self._drawn = Body(robot)  # The camera may have a thread of its own.
        self.camera, self.gripper = PeriodicSensor(0.1, self._render), Gripper(_WIDTH)
        self.scene = Scene(obstacles=(TABLE,))
        self.point, self.view = PALM_IN_TIP, (0.45, 0.6)
        self.colours = {f"part{n}": part.design.colour[::-1] for n, part in enumerate(self._parts)}
        self._poses = [se3.pose(top, (0, 0, p.angle)) for top, p in zip(self._faces.tops, self._parts, strict=True)]
        self._picked, self._force, self._clearance = 0, 0.0, math.inf

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        obstacles = Scene(obstacles=(TABLE, *self._forearm(seconds)))
        self._clearance = min(self._clearance, self._body.clearance(q, obstacles))
        if (push := self._faces(seconds, tip)) is not None:
            self._force = max(self._force, push[5])
        palm = tip @ PALM_IN_TIP
        self.gripper.advance(self._dt, lambda: self._grasp(palm))
        if self.gripper.held is not None:
            self._poses[self._picked] = palm @ self.gripper.held

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the person's arm, the parts as boxes, and the fingers."""
        box, down = Box((_WIDTH, _WIDTH, HEIGHT)), se3.pose((0, 0, -HEIGHT / 2))
        parts = [Obstacle(f"part{n}", box, top @ down) for n, top in enumerate(self._poses)]
        return [TABLE, *self._forearm(seconds), *parts, *self.gripper.fingers(tip)]

    def moments(self) -> list[float]:
        """The pointing, the approach, the grasp and the end."""
        closed = self._events.get("held", self._seconds)
        return [min(moment, self._seconds) for moment in (1.5, (_GONE + closed) / 2, closed, self._seconds)]

    def results(self) -> dict[str, Any]:
        """It is a success if the part that was meant hangs in the gripper, and neither table nor person was hit."""
        lifted = float(self._poses[self._wanted][2, 3] - HEIGHT)
        return {
            "success": gripper.is_good_pick(lifted, self._force, self._clearance),
            "meant": self._parts[self._wanted].name,
            "picked": None if self.gripper.held is None else self._parts[self._picked].name,
            "lifted_mm": round(1000 * lifted, 1),
            "force_n": round(float(self._force), 1),
        }

    def _grasp(self, palm: Array) -> Array | None:
        offsets = np.linalg.norm(self._faces.tops - palm[:3, 3], axis=1)
        if offsets.min() >= MOST_OFFSET:
            return None
        self._picked, self._events["held"] = int(offsets.argmin()), self._seconds
        return se3.inverse(palm) @ self._poses[self._picked]

    def _reach(self, seconds: float, back: float) -> Array:
        """The pixel that lies `back` metres behind the fingertip."""
        away = minimum_jerk(seconds, (_ENTERS, 0.6), (_POINTS, 0), (_RESTS, 0), (_GONE, 0.6)) + back
        return np.asarray(self._fingertip - away * _SCALE * np.array([math.cos(self._angle), math.sin(self._angle)]))

    def _forearm(self, seconds: float) -> list[Obstacle]:
        if not _ENTERS < seconds < _GONE:
            return []
        hand, elbow = (np.add(_in_base(self._reach(seconds, back)), (0, 0, 0.06)) for back in (0.04, 0.45))
        return [Obstacle("forearm", *Capsule.between(hand, elbow, 0.04), kind="person")]

    def _render(self, stamp: int) -> Frame:
        seconds, held = stamp / NS, None if self.gripper.held is None else self._picked
        image = self._table.render([part for n, part in enumerate(self._parts) if n != held], seconds)
        if _ENTERS < seconds < _GONE:
            kind, back = ("point", 0) if _POINTS <= seconds <= _RESTS else ("other", 0.12)
            tremor = 0.02 * math.sin(9 * seconds)
            image = self._hand.draw(image, kind, self._reach(seconds, back), self._angle + tremor, _SCALE)
        self._drawn.place(self.arm.joints_at(stamp))
        image[silhouette(self._drawn.shapes(), se3.inverse(MOUNT), _LENS, 0.0)] = (205, 190, 175)
        return Frame(stamp=stamp, image=image, intrinsics=_LENS)


def _aim(parts: list[Placed], random: np.random.Generator) -> tuple[int, float, Array]:
    """A part, and the angle and the pixel of a finger that points at it past no other."""
    centres = np.array([part.centre for part in parts])
    while True:
        wanted, angle = int(random.integers(len(parts))), random.uniform(-0.6, 0.6) - math.pi / 2
        ahead, distance = np.array([math.cos(angle), math.sin(angle)]), random.uniform(60, 130)
        line = centres[wanted] - np.linspace(0, distance, 20)[:, None] * ahead
        clear = np.linalg.norm(np.delete(centres, wanted, axis=0)[:, None] - line, axis=2).min() > 32
        if clear and line[-1, 1] < 290 and 80 < line[-1, 0] - 180 * ahead[0] < 560:
            return wanted, angle, line[-1]
