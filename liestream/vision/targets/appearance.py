"""What a flat target looks like, for the simulator's renderer and for the printed page."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Image
from liestream.vision.images import Singles, grey_of
from liestream.vision.targets.target import Target

Extent = tuple[float, float, float, float]  # left, right, bottom, top
Box = tuple[float, float, float, float]  # left, bottom, width, height

_RASTER_SIDE = 1100  # pixels
_MOST_BOXES = 20_000  # a two-tone picture with more black pixels is printed as an image


class Footprints:
    """Where each pixel of an image falls on a face, in metres, and how far that moves from one pixel to the next."""

    def __init__(self, x: Singles, y: Singles) -> None:
        self.x, self.y = x, y
        self.slopes = x_across, x_down, y_across, y_down = [
            np.asarray(cv2.Sobel(values, cv2.CV_32F, dx, 1 - dx, ksize=1, scale=0.5), dtype=np.float32)
            for values in (x, y)
            for dx in (1, 0)
        ]
        self.width_x = np.sqrt(x_across**2 + x_down**2) + 1e-9
        self.width_y = np.sqrt(y_across**2 + y_down**2) + 1e-9


@dataclass(frozen=True, eq=False)
class Artwork:
    """What goes on a page, in millimetres about its centre: black boxes with white dots on them, or an image."""

    caption: str
    size: tuple[float, float]
    black: list[Box]
    border: float = 0.0  # the white that it needs around it
    dots: tuple[tuple[float, float, float], ...] = ()  # x, y, radius
    image: Image | None = None
    origin: tuple[float, float] | None = (0.0, 0.0)  # of the target's frame; a board has none


class Face(ABC):
    """A target's picture at any resolution. It unpacks as the pair `(image, extent)` that `ls.Target` describes."""

    extent: Extent

    @abstractmethod
    def whiteness(self, pixels: Footprints) -> Singles:
        """The mean brightness, from 0 to 1, over each pixel's footprint."""

    @abstractmethod
    def artwork(self) -> Artwork:
        """The face as it is printed."""

    def __iter__(self) -> Iterator[Any]:
        left, right, bottom, top = self.extent
        columns, rows = (round(_RASTER_SIDE * side / (right - left)) for side in (right - left, top - bottom))
        x = left + (np.arange(columns, dtype=np.float32) + 0.5) * (right - left) / columns
        y = top - (np.arange(rows, dtype=np.float32) + 0.5) * (top - bottom) / rows
        whiteness = self.whiteness(Footprints(*np.array(np.meshgrid(x, y), np.float32)))
        return iter((np.rint(255 * whiteness).astype(np.uint8), self.extent))


class ImageFace(Face):
    """A face given as pixels, which are drawn as sharp squares from near, and through a mipmap from afar."""

    def __init__(self, image: Image, extent: Extent) -> None:
        self._image, self.extent = image, extent
        level: Singles = grey_of(image).astype(np.float32) / np.float32(255)
        self._mipmap = [np.pad(level, 1, mode="edge")]
        while min(level.shape) > 1:
            half = [(side + 1) // 2 for side in level.shape[::-1]]
            level = np.asarray(cv2.resize(level, half, interpolation=cv2.INTER_AREA), dtype=np.float32)
            self._mipmap.append(np.pad(level, 1, mode="edge"))

    def whiteness(self, pixels: Footprints) -> Singles:
        left, right, bottom, top = self.extent
        x, y = pixels.x - (left + right) / 2, pixels.y - (bottom + top) / 2
        inside = (np.abs(x) < (right - left) / 2) & (np.abs(y) < (top - bottom) / 2)
        width_x, width_y = (np.median(w[inside]) if inside.any() else 0 for w in (pixels.width_x, pixels.width_y))
        for texture in self._mipmap:
            cell = (right - left) / (texture.shape[1] - 2), (top - bottom) / (texture.shape[0] - 2)
            if cell[0] >= width_x and cell[1] >= width_y:
                break
        return sample_grid(texture, cell, x, y, pixels)

    def artwork(self) -> Artwork:
        left, right, bottom, top = (1000 * edge for edge in self.extent)
        size, origin = (right - left, top - bottom), (-(left + right) / 2, -(bottom + top) / 2)
        caption = f"The picture is {size[0]:g} x {size[1]:g} mm, with any white border that it has."
        grey = grey_of(self._image)
        # Viewers and printers may smooth an enlarged image, so a coarse pattern is printed as shapes.
        if np.isin(self._image, (0, 255)).all() and np.isin(grey, (0, 255)).all() and (grey == 0).sum() <= _MOST_BOXES:
            return Artwork(caption, size, black_boxes(grey, 0, 0, *size), origin=origin)
        return Artwork(caption, size, [], image=self._image, origin=origin)


def face_of(target: Target) -> Face:
    """The result of a target's optional `face()`, checked."""
    name, form = type(target).__name__, "(image, (left, right, bottom, top)), with the picture's edges in metres"
    if not callable(method := getattr(target, "face", None)):
        raise InputError(f"a {name} cannot be simulated or printed without a method `face()` that returns {form}")
    if isinstance(face := method(), Face):
        return face
    try:
        image, edges = face
        left, right, bottom, top = map(float, edges)
    except (TypeError, ValueError):
        raise InputError(f"{name}.face() must return {form}") from None
    if not (0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise InputError(f"{name}.face() must give finite edges with left < right and bottom < top, not {edges!r}")
    try:
        return ImageFace(image, (left, right, bottom, top))
    except InputError as error:
        raise InputError(f"{name}.face(): {error}") from None


def coverage(distance: Singles, pixel: Singles) -> Singles:
    """The share of a pixel that lies beyond an edge, under a tent filter, which keeps an edge's sub-pixel position."""
    part = np.clip(distance / pixel, -1, 1)
    return np.asarray(0.5 + part * (1 - 0.5 * np.abs(part)))


def sample_grid(texture: Singles, cell: tuple[float, float], x: Singles, y: Singles, pixels: Footprints) -> Singles:
    """Anti-aliased samples of a grid of cells, at `x` and `y` from its centre. `texture` has one cell of padding.

    Each pixel mixes the four cells around the nearest lattice point.
    """

    def nearest_line(along: Singles, width: Singles, side: float, count: int) -> tuple[NDArray[np.intp], Singles]:
        cells = along / side + count / 2
        line = np.clip(np.rint(cells), 0, count)
        return line.astype(np.intp), coverage(cells - line, width / side)

    rows, stride = texture.shape
    column, rightward = nearest_line(x, pixels.width_x, cell[0], stride - 2)
    row, downward = nearest_line(-y, pixels.width_y, cell[1], rows - 2)
    first = row * stride + column
    a, b, c, d = (texture.ravel()[offset:].take(first) for offset in (0, 1, stride, stride + 1))
    upper, lower = a + (b - a) * rightward, c + (d - c) * rightward
    return np.asarray(upper + (lower - upper) * downward)


def black_boxes(cells: Image, x: float, y: float, width: float, height: float) -> list[Box]:
    """The cells that are 0, of a grid with this centre and size."""
    across, down = width / cells.shape[1], height / cells.shape[0]
    left, top = x - width / 2, y + height / 2
    return [(left + j * across, top - (i + 1) * down, across, down) for i, j in np.argwhere(cells == 0)]
