"""Simple coloured figures in a grey room, a camera that sees them, and a detector for them alone."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import rigid_pose
from liestream.messages import Array, Detections, Frame, Image, Intrinsics
from liestream.sim.arm import Arm
from liestream.sim.panels import Panel, draw, lens_rays
from liestream.sim.render import backdrop
from liestream.streams.clock import NS, nanoseconds

LENS = Intrinsics(width=320, height=240, fx=220.0, fy=220.0, cx=159.5, cy=119.5)
COLOURS = ("red", "yellow", "green", "cyan", "blue", "magenta")
_WALL, _HIGH = 6.0, 6.0  # metres from the base to each wall, and a wall's height
_LATENCY = nanoseconds(0.05)


@dataclass(frozen=True)
class Figure:
    """A flat figure that faces the camera. `path` gives its x and y in the base frame at a time in seconds, or None."""

    colour: Literal["red", "yellow", "green", "cyan", "blue", "magenta"]
    path: Callable[[float], ArrayLike | None]
    height: float = 1.75

    def __post_init__(self) -> None:
        if self.colour not in COLOURS or not 0.3 <= self.height <= 3:
            raise InputError(f"a figure is {', '.join(COLOURS)}, and from 0.3 to 3 m high")


class FigureCamera:
    """Sees `figures` in a room 12 m square, from `mount`: in the tip frame of `arm`, or else in the base frame.

    The floor is at z = `floor` metres. Frames have 320x240 pixels and depth, and arrive 50 ms after their exposure.
    """

    def __init__(
        self,
        figures: Sequence[Figure],
        mount: ArrayLike,
        arm: Arm | None = None,
        *,
        floor: float = -0.6,
        fps: float = 20.0,
        seed: int = 0,
    ) -> None:
        if not 0.1 <= fps <= 1000:
            raise InputError(f"fps is from 0.1 to 1000, not {fps!r}")
        self.period, self.intrinsics = 1 / fps, LENS
        self._figures, self._mount, self._arm = figures, rigid_pose(mount, "mount"), arm
        self._floor, self._seed = floor, seed

    def open(self) -> None:
        """Starts from the first frame."""
        self._room, self._rays, self._last = room(self._floor, self._seed), lens_rays(LENS), 0
        self._random = np.random.default_rng([self._seed, 1])

    def read(self, now: int) -> Frame | None:
        """The newest frame that has arrived by the stamp `now`, if it is new."""
        exposure = (now - _LATENCY) // nanoseconds(self.period) * nanoseconds(self.period)
        if exposure <= self._last:
            return None
        self._last, arm = exposure, self._arm
        camera = self._mount if arm is None else arm.robot.pose(arm.joints_at(exposure)) @ self._mount
        people = figure_panels(self._figures, exposure / NS, camera[:3, 3], self._floor)
        image, depth = draw([*self._room, *people], self._rays, camera)
        noisy = cv2.add(image, self._random.integers(0, 5, image.shape, np.uint8))
        return Frame(stamp=exposure, image=np.asarray(noisy, np.uint8), intrinsics=LENS, depth=depth)

    def close(self) -> None:
        """Nothing to release."""


class FigureDetector:
    """Finds patches of strong colour in the pixels. That is enough for figures, and of no use for real people."""

    size, least_score = (160, 160), 0.5

    def detect(self, image: Any, *, stamp: int = 0, least_score: float | None = None) -> Detections:
        """One box for each patch of one colour in a BGR image."""
        hue, saturation, _ = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2HSV))
        colours = np.where(saturation > 110, (hue + 15) // 30 % 6, -1)
        boxes = []
        for colour in range(len(COLOURS)):
            if (mask := colours == colour).any():
                patches = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2][1:]
                boxes += [(x, y, x + w, y + h) for x, y, w, h, area in patches.tolist() if area >= 120]
        found = np.array(boxes, np.float64).reshape(-1, 4)
        return Detections(stamp=stamp, boxes=found, scores=np.full(len(found), 0.9), classes=np.zeros(len(found), int))


def room(floor: float, seed: int) -> list[Panel]:
    """A floor and four walls with grey clouds on them."""
    random = np.random.default_rng(seed)

    def clouds(height: int) -> Image:
        grey = backdrop(768, height, random) + cv2.resize(random.uniform(-16, 16, (height // 8, 96)), (768, height))
        return np.asarray(cv2.cvtColor((grey + 40).clip(0, 250).astype(np.uint8), cv2.COLOR_GRAY2BGR), np.uint8)

    corners = _WALL * np.array([(1, 1, 0), (1, -1, 0), (-1, -1, 0), (-1, 1, 0), (1, 1, 0)])
    up, edges = np.array([0, 0, 1.0]), np.diff(corners, axis=0)
    walls = [Panel(clouds(384), corners[i] + (floor + _HIGH) * up, edges[i], -_HIGH * up) for i in range(4)]
    return [Panel(clouds(768) // 4 * 3, corners[0] + floor * up, edges[0], edges[1]), *walls]


def figure_panels(figures: Sequence[Figure], seconds: float, eye: Array, floor: float) -> list[Panel]:
    """The figures that are there at a time, turned towards the point `eye`."""
    panels = []
    for figure in figures:
        if (place := figure.path(seconds)) is not None:
            x, y = np.asarray(place, np.float64)
            facing = math.atan2(y - eye[1], x - eye[0])
            across = 0.3 * figure.height * np.array([math.sin(facing), -math.cos(facing), 0])
            corner = np.array([x, y, floor + figure.height]) - across / 2
            panels.append(Panel(_picture(figure.colour), corner, across, (0, 0, -figure.height)))
    return panels


@functools.cache
def _picture(colour: str) -> Image:
    shape = np.zeros((200, 60), np.uint8)
    cv2.ellipse(shape, (30, 15), (12, 15), 0, 0, 360, 255, -1)
    cv2.rectangle(shape, (14, 34), (45, 112), 255, -1)
    for limb in ((30, 20, 30, 40), (14, 39, 5, 102), (45, 39, 54, 102)):
        cv2.line(shape, limb[:2], limb[2:], 255, 10)
    for leg in ((21, 110, 18, 195), (38, 110, 41, 195)):
        cv2.line(shape, leg[:2], leg[2:], 255, 14)
    folds = np.random.default_rng(COLOURS.index(colour)).uniform(90, 250, (20, 6))
    value = cv2.resize(folds, (60, 200)).astype(np.uint8)
    hsv = np.dstack([np.full_like(shape, 30 * COLOURS.index(colour)), np.full_like(shape, 200), value])
    return np.dstack([np.asarray(cv2.cvtColor(hsv, cv2.COLOR_HSV2BGR), np.uint8), shape])
