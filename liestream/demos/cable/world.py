"""The world of `liestream run cable`: a band that is pinned to the table at one end, and a camera above it."""

import itertools
import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common.sensors import PeriodicSensor
from liestream.demos.common.world import PERIOD, STEEL, TABLE, World
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Frame, Intrinsics, Obstacle, Scene
from liestream.robots import Robot
from liestream.sim.cables import SIZE, CablePainter, crossings_and_tidiness
from liestream.vision import project

REACH = 0.12  # m from the flange to the fingertips
THICKNESS, GAP = 0.008, 0.035  # m: of the band, and between its ends when they are together
PIN = np.array([0.47, -0.22, THICKNESS])
LENS = Intrinsics(width=SIZE[0], height=SIZE[1], fx=600, fy=600, cx=319.5, cy=239.5)
CAMERA = se3.pose((0.47, 0, 0.8), (np.pi / np.sqrt(2), np.pi / np.sqrt(2), 0))  # in the base; it looks down
_CAMERA_PERIOD = 0.1  # s
_LINKS, _CATCH, _MOST_ERROR = 60, 0.008, 0.008  # the last two in m
_STEP, _SPRING = 0.002, 6.0  # m that the end moves at a time, and how much the bends relax meanwhile


class Band:
    """A quasi-static planar chain of equal links. While its free end is dragged, they turn little and bends even out.

    For each step of the end to p, the links' headings h are smoothed, h <- S h with S = (I + k D^T D)^-1, where D takes
    differences of neighbours. Newton steps with a weighted pseudoinverse of the end's Jacobian J then bring the end e
    to p: h <- h + S J^T (J S J^T)^-1 (p - e).
    """

    def __init__(self, seed: int) -> None:
        random, along = np.random.default_rng(seed), np.linspace(0, 1, _LINKS)
        self._link, side = random.uniform(0.5, 0.56) / _LINKS, random.choice((-1, 1))
        self._headings = np.pi / 2 + random.uniform(-0.2, 0.2) + side * random.uniform(0.5, 0.9) * np.cos(np.pi * along)
        if seed % 2:
            loop = np.clip((along - random.uniform(0.36, 0.44)) / 0.44, 0, 1)
            self._headings = np.pi / 2 + 0.3 * (self._headings - np.pi / 2) + side * 5.7 * loop
        bends = np.diff(np.eye(_LINKS), axis=0)
        self._relaxing = np.linalg.inv(np.eye(_LINKS) + _SPRING * bends.T @ bends)

    @property
    def points(self) -> Array:
        """From the pin to the free end, in the base frame."""
        steps = self._link * np.column_stack([np.cos(self._headings), np.sin(self._headings), np.zeros(_LINKS)])
        return np.vstack([PIN, PIN + np.cumsum(steps, axis=0)])

    def drag(self, to: Array) -> bool:
        """Moves the free end over the table. False if the band is too short for that."""
        if math.dist(to[:2], PIN[:2]) > 0.995 * _LINKS * self._link:
            return False
        start = self.points[-1]
        for place in np.linspace(start, to, 1 + round(math.dist(start[:2], to[:2]) / _STEP))[1:]:
            self._headings = self._relaxing @ self._headings
            for _ in range(3):
                jacobian = self._link * np.array([-np.sin(self._headings), np.cos(self._headings)])
                weighted = self._relaxing @ jacobian.T
                self._headings += weighted @ np.linalg.solve(jacobian @ weighted, (place - self.points[-1])[:2])
        return True


def _pixels(points: Array) -> Array:
    return project((points - CAMERA[:3, 3]) @ CAMERA[:3, :3], LENS)


class CableWorld(World):
    """The behaviour knows it through `camera`. With an odd seed the band starts with a loop."""

    def __init__(self, seed: int) -> None:
        robot = Robot.ur5e().with_shape("tool0", Box((0.05, 0.04, 0.07)), se3.pose((0, 0, 0.035)))
        super().__init__(sim.Arm(robot, period=PERIOD))
        self.band, self.scene = Band(seed), Scene(obstacles=(TABLE,))
        self.camera, self._painter = PeriodicSensor(_CAMERA_PERIOD, self._render), CablePainter(seed)
        self._random = np.random.default_rng([seed, 2])
        self._closed, self._held, self._knots = False, False, self._crossings()
        self.colours, self.point, self.view = {"band": (40, 150, 90), "finger": STEEL}, (0, 0, REACH), (0.3, 0.75)

    def grip(self, opening: float) -> None:
        """Takes the gripper's command."""
        self._closed = opening < 0.5

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        """Closed fingers at the free end hold it. It slips from them if they lift it off or pull too far."""
        fingers = (tip @ (0, 0, REACH, 1))[:3]
        near = self._held or math.dist(fingers, self.band.points[-1]) < _CATCH
        self._held = bool(self._closed and near and fingers[2] < 0.05 and self.band.drag(fingers))
        if self._held:
            self._events.setdefault("held", seconds)
            self._events["released"] = seconds

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the band and the fingers."""
        pairs = itertools.pairwise(self.band.points[::2])
        band = [Obstacle(f"band/{n}", *Capsule.between(a, b, 0.006)) for n, (a, b) in enumerate(pairs)]
        gap = 0.008 if self._closed else 0.02
        places = [tip @ se3.pose((side * gap, 0, REACH - 0.025)) for side in (-1, 1)]
        return [TABLE, *band, *(Obstacle(f"finger/{n}", Box((0.008, 0.02, 0.05)), p) for n, p in enumerate(places))]

    def moments(self) -> list[float]:
        """The start, the grasp, half of the way and the end."""
        held = self._events.get("held", 0.0)
        return [0.0, held, (held + self._events.get("released", self._seconds)) / 2, self._seconds]

    def results(self) -> dict[str, Any]:
        """It is a success if the band has been let go with its ends together, and does not cross itself."""
        gap, crossings = math.dist(self.band.points[-1], PIN), self._crossings()
        return {
            "success": bool(gap < GAP + _MOST_ERROR and not crossings and not self._closed),
            "gap_mm": round(1000 * gap, 1),
            "crossings_at_start": self._knots,
            "crossings": crossings,
        }

    def _render(self, stamp: int) -> Frame:
        """The band without the arm. The depth has 1 mm of noise."""
        line, width = _pixels(self.band.points), THICKNESS * LENS.fx / (CAMERA[2, 3] - THICKNESS)
        image = self._painter.paint(line, width)
        noise = 0.001 * self._random.standard_normal(image.shape[:2], np.float32)
        depth = np.float32(CAMERA[2, 3]) - THICKNESS * self._painter.cover(line, width) + noise
        return Frame(stamp=stamp, image=image, intrinsics=LENS, depth=depth)

    def _crossings(self) -> int:
        return len(crossings_and_tidiness(_pixels(self.band.points))[0])
