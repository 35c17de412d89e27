"""The scene of `liestream run workspace`: parts, a person who points at one, a camera above them, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.world import PERIOD, TABLE, eased
from liestream.demos.pick.scene import PALM
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Frame, Image, Intrinsics, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.sim.hands import Hand
from liestream.sim.table import Placed, Table, catalogue, scatter
from liestream.streams.clock import NS, nanoseconds
from liestream.vision.silhouette import silhouette

HEIGHT = 0.05  # m, of every part
_SCALE, _ABOVE = 800.0, 1.5  # pixels to the metre on the parts' faces, and the camera's metres above those
_LENS = Intrinsics(width=640, height=480, fx=_SCALE * _ABOVE, fy=_SCALE * _ABOVE, cx=319.5, cy=239.5)
MOUNT = np.array([[0, 1, 0, 0.62], [1, 0, 0, 0], [0, 0, -1, HEIGHT + _ABOVE], [0, 0, 0, 1]])
_ENTERS, _POINTS, _RESTS, _GONE = 0.3, 0.9, 2.0, 2.5  # s
_WIDTH, _OPEN, _CLOSING = 0.055, 0.09, 0.25  # m of a part and of the open gripper, and s from open to closed
_STIFFNESS = 4000.0  # N/m
_LEAST_LIFT, _MOST_FORCE, _MOST_OFFSET = 0.1, 40.0, 0.006  # m, N, m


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
        return np.array([0, 0, 0, 0, 0, _STIFFNESS * (HEIGHT - palm[2])])


class _Overhead:
    period = 0.1

    def __init__(self, render: Callable[[int], Image]) -> None:
        self._render, self._due = render, 0

    def open(self) -> None:
        self._due = 0

    def read(self, now: int) -> Frame | None:
        if now < self._due:
            return None
        self._due = now + nanoseconds(0.95 * self.period)
        return Frame(stamp=now, image=self._render(now), intrinsics=_LENS)

    def close(self) -> None:
        pass


class WorkspaceWorld:
    """The truth, which the behaviour knows only through the `camera`'s pixels and the arm's torques."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([seed, 2])
        spread = scatter(catalogue(seed), 7, seed, size=(520, 260))
        self._parts = [part._replace(centre=(part.centre[0] + 60, part.centre[1] + 30)) for part in spread]
        self._wanted, self._angle, self._fingertip = _aim(self._parts, random)
        self._faces = _Faces(np.array([_in_base(part.centre) for part in self._parts]))
        self._table, self._hand = Table(seed=seed), Hand(1000 + seed)
        robot = Robot.ur5e().with_shape("tool0", Box((_OPEN + 0.02, 0.05, PALM)), se3.pose((0, 0, PALM / 2)))
        aside = np.add(robot.home, (-1.2, 0, 0, 0, 0, -1.2))
        self.arm = sim.Arm(robot, aside, period=PERIOD, pushes=[self._faces])
        self._body, self._drawn = Body(robot), Body(robot)
        self.camera, self.scene = _Overhead(self._render), Scene(obstacles=(TABLE,))
        self.colours = {f"part{n}": part.design.colour[::-1] for n, part in enumerate(self._parts)}
        self._poses = [se3.pose(top, (0, 0, p.angle)) for top, p in zip(self._faces.tops, self._parts, strict=True)]
        self._held: tuple[int, Array] | None = None
        self._seconds, self._gap, self._wanted_gap, self._force, self._clearance = 0.0, _OPEN, _OPEN, 0.0, math.inf
        self._closed_at: float | None = None

    def grip(self, opening: float) -> None:
        """Takes the gripper's command."""
        self._wanted_gap = opening * _OPEN

    def see(self, seconds: float, q: Array) -> None:
        """Moves the fingers, and has them hold a part on whose middle they close."""
        tip, stroke = self.arm.robot.pose(q), (seconds - self._seconds) * _OPEN / _CLOSING
        palm, self._seconds = tip @ se3.pose((0, 0, PALM)), seconds
        self._clearance = min(self._clearance, self._body.clearance(q, Scene(obstacles=(TABLE, *self._arm(seconds)))))
        if (push := self._faces(seconds, tip)) is not None:
            self._force = max(self._force, push[5])
        before, self._gap = self._gap, float(np.clip(self._wanted_gap, self._gap - stroke, self._gap + stroke))
        offsets = np.linalg.norm(self._faces.tops - palm[:3, 3], axis=1)
        if self._gap > _WIDTH:
            self._held = None
        elif before > _WIDTH and offsets.min() < _MOST_OFFSET:
            nearest = int(offsets.argmin())
            self._held, self._closed_at = (nearest, se3.inverse(palm) @ self._poses[nearest]), seconds
        if self._held is not None:
            self._gap, self._poses[self._held[0]] = _WIDTH, palm @ self._held[1]

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The table, the person's arm, the parts as boxes, and the fingers."""
        palm, shapes = self.arm.robot.pose(q) @ se3.pose((0, 0, PALM)), [TABLE, *self._arm(seconds)]
        for n, top in enumerate(self._poses):
            shapes.append(Obstacle(f"part{n}", Box((_WIDTH, _WIDTH, HEIGHT)), top @ se3.pose((0, 0, -HEIGHT / 2))))
        for side in (-1, 1):
            finger = palm @ se3.pose((side * (self._gap / 2 + 0.005), 0, 0.02))
            shapes.append(Obstacle(f"finger/{side}", Box((0.01, 0.025, 0.04)), finger))
        return shapes

    def moments(self) -> list[float]:
        """The pointing, the approach, the grasp and the end."""
        closed = self._closed_at or self._seconds
        return [min(moment, self._seconds) for moment in (1.5, (_GONE + closed) / 2, closed, self._seconds)]

    def results(self) -> dict[str, Any]:
        """It is a success if the part that was meant hangs in the gripper, and neither table nor person was hit."""
        lifted = float(self._poses[self._wanted][2, 3] - HEIGHT)
        return {
            "success": bool(lifted >= _LEAST_LIFT and 0 < self._force <= _MOST_FORCE and self._clearance > 0),
            "meant": self._parts[self._wanted].name,
            "picked": None if self._held is None else self._parts[self._held[0]].name,
            "lifted_mm": round(1000 * lifted, 1),
            "force_n": round(float(self._force), 1),
        }

    def _reach(self, seconds: float, back: float) -> Array:
        """The pixel that lies `back` metres behind the fingertip."""
        away = eased(seconds, (_ENTERS, 0.6), (_POINTS, 0), (_RESTS, 0), (_GONE, 0.6)) + back
        return np.asarray(self._fingertip - away * _SCALE * np.array([math.cos(self._angle), math.sin(self._angle)]))

    def _arm(self, seconds: float) -> list[Obstacle]:
        if not _ENTERS < seconds < _GONE:
            return []
        hand, elbow = (np.add(_in_base(self._reach(seconds, back)), (0, 0, 0.06)) for back in (0.04, 0.45))
        return [Obstacle("forearm", *Capsule.between(hand, elbow, 0.04), kind="person")]

    def _render(self, stamp: int) -> Image:
        seconds, held = stamp / NS, self._held and self._held[0]
        image = self._table.render([part for n, part in enumerate(self._parts) if n != held], seconds)
        if _ENTERS < seconds < _GONE:
            kind, back = ("point", 0) if _POINTS <= seconds <= _RESTS else ("other", 0.12)
            tremor = 0.02 * math.sin(9 * seconds)
            image = self._hand.draw(image, kind, self._reach(seconds, back), self._angle + tremor, _SCALE)
        self._drawn.place(self.arm.joints_at(stamp))
        image[silhouette(self._drawn.shapes(), se3.inverse(MOUNT), _LENS, 0.0)] = (205, 190, 175)
        return image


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
