"""Flat parts on a table, seen from above. Places are pixels, and angles radians anticlockwise in the image."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Array, Image

REACH = 32  # pixels from a part's centre, within which all of it lies
_FINE = 4  # samples along a pixel's side
_COLOURS = {
    "red": (45, 50, 190),
    "green": (60, 150, 55),
    "blue": (180, 95, 40),
    "yellow": (40, 185, 205),
    "purple": (150, 55, 135),
}
# No outline repeats under a turn, so each has one angle. The ell and the jay are each other's mirror images.
_OUTLINES = {
    "ell": "-16,-22 -2,-22 -2,8 18,8 18,22 -16,22",
    "jay": "16,-22 2,-22 2,8 -18,8 -18,22 16,22",
    "tee": "-22,-18 22,-18 22,-5 7,-5 7,24 -7,24 -7,-5 -22,-5",
    "fork": "-20,-18 -8,-18 -8,6 8,6 8,-18 20,-18 20,18 -20,18",
    "wedge": "-22,-14 28,0 -22,14",
    "arrow": "-26,-6 4,-6 4,-18 27,0 4,18 4,6 -26,6",
    "key": "-26,-14 -4,-14 -4,-5 27,-5 27,13 18,13 18,5 -4,5 -4,14 -26,14",
    "steps": "-21,-20 -7,-20 -7,-7 7,-7 7,6 21,6 21,20 -21,20",
    "flag": "-18,-23 22,-10 -7,3 -7,24 -18,24",
    "vee": "-25,-16 -11,-16 0,3 11,-16 25,-16 6,20 -6,20",
}


class Design(NamedTuple):
    """A class of parts: an N x 2 outline about its centre, and a BGR colour."""

    outline: Array
    colour: tuple[int, int, int]

    def picture(self) -> Image:
        """A picture to teach from: upright, flat and sharp, in the middle of a white sheet."""
        image = np.full((2 * REACH + 9, 2 * REACH + 9, 3), 235, np.uint8)
        cv2.fillPoly(image, [np.round(self.outline + REACH + 4).astype(np.int32)], self.colour)
        return image


class Placed(NamedTuple):
    """A part that lies on the table."""

    name: str
    design: Design
    centre: tuple[float, float]
    angle: float


def catalogue(seed: int = 0, *, untaught: bool = False) -> dict[str, Design]:
    """20 classes named like "red tee": four outlines in each of five colours. `untaught` gives the other 30 pairs."""
    order, designs = np.random.default_rng(seed).permutation(list(_OUTLINES)).tolist(), {}
    for row, (colour, bgr) in enumerate(_COLOURS.items()):
        for column in range(4, 10) if untaught else range(4):
            shape = order[(2 * row + column) % len(order)]
            outline = np.array([corner.split(",") for corner in _OUTLINES[shape].split()], float)
            designs[f"{colour} {shape}"] = Design(outline, bgr)
    return designs


def scatter(designs: dict[str, Design], count: int, seed: int = 0, size: tuple[int, int] = (640, 480)) -> list[Placed]:
    """`count` parts of random classes, which may repeat, at random places and angles. None lies on another."""
    random, names = np.random.default_rng(seed), list(designs)
    placed: list[Placed] = []
    for _ in range(200 * count):
        x, y = random.uniform(REACH + 8, np.subtract(size, REACH + 8)).tolist()
        if len(placed) < count and all(math.dist((x, y), other.centre) > 2 * REACH for other in placed):
            name = names[random.integers(len(names))]
            placed.append(Placed(name, designs[name], (x, y), random.uniform(-math.pi, math.pi)))
    if len(placed) < count:
        raise InputError(f"{count} parts do not fit a table of {size[0]} x {size[1]} pixels; take fewer")
    return placed


class Table:
    """Draws parts with soft edges, shading and shadows on a grained top, under a light that drifts, with noise.

    `size` is the image's width and height, and `noise` the standard deviation in grey levels.
    """

    def __init__(self, size: tuple[int, int] = (640, 480), *, seed: int = 0, noise: float = 4.0) -> None:
        self.size, self._random = size, np.random.default_rng(seed)
        grain = cv2.resize(self._random.normal(1, 0.02, (size[1] // 6 + 1, size[0] // 60 + 1)), size)
        self._top = (grain[..., None] * (140, 150, 158)).astype(np.float32)
        self._phases = self._random.uniform(0, 2 * math.pi, 7)
        self._noise = self._random.standard_normal((size[1] + 64, size[0] + 64, 3), np.float32) * np.float32(noise)

    def render(self, parts: Iterable[Placed], time: float = 0.0) -> Image:
        """The BGR image at `time` seconds. Later parts lie on earlier ones."""
        (width, height), image = self.size, self._top.copy()
        for part in parts:
            self._draw(image, part)
        waves = np.sin(self._phases[:6] + time * np.array([0.9, 0.5, 0.7, 0.4, 0.6, 0.8]))
        x, y = np.meshgrid(np.linspace(-1, 1, 16), np.linspace(-1, 1, 12))
        light = (0.95 + 0.25 * waves[0]) * (1 + 0.12 * (waves[1] * x + waves[2] * y) - 0.08 * (x * x + y * y))
        image *= cv2.resize((light[..., None] * (1 + 0.06 * waves[3:])).astype(np.float32), self.size)
        left, top = self._random.integers(64, size=2)
        noisy = cv2.GaussianBlur(image, (5, 5), 0.8) + self._noise[top : top + height, left : left + width]
        return np.asarray(np.clip(noisy + 0.5, 0, 255), np.uint8)

    def _draw(self, image: NDArray[np.float32], part: Placed) -> None:
        cos, sin = math.cos(part.angle), math.sin(part.angle)
        corners = part.design.outline @ np.array([[cos, -sin], [sin, cos]]) + part.centre
        low = np.maximum(np.floor(corners.min(0)).astype(int) - 10, 0)
        high = np.minimum(np.ceil(corners.max(0)).astype(int) + 10, self.size)
        if (high <= low).any():
            return
        width, height = (high - low).tolist()
        fine = np.zeros((height * _FINE, width * _FINE), np.uint8)
        cv2.fillPoly(fine, [np.round(((corners - low + 0.5) * _FINE - 0.5) * 16).astype(np.int32)], 255, shift=4)
        cover = cv2.resize(fine, (width, height), interpolation=cv2.INTER_AREA) / np.float32(255)
        dx, dy = math.cos(self._phases[6]), math.sin(self._phases[6])
        cast = cv2.warpAffine(cover, np.array([[1, 0, 3 * dx], [0, 1, 3 * dy]]), (width, height))
        x, y = np.meshgrid(np.arange(width) - width / 2, np.arange(height) - height / 2)
        shaded = (1 - 0.1 * np.clip((x * dx + y * dy) / REACH, -1, 1))[..., None] * part.design.colour
        window = image[low[1] : high[1], low[0] : high[0]]
        window *= 1 - 0.3 * cv2.GaussianBlur(cast, (0, 0), 2)[..., None]
        window += cover[..., None] * (shaded - window)
