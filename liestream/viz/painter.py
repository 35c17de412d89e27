"""Renders capsules and convex solids in an orthographic projection, without OpenGL.

It uses a z-buffer and Lambertian shading: brightness = ambient + diffuse * max(normal . light, 0) * unshadowed.
Shadows come from a shadow map (Williams, "Casting curved shadows on curved surfaces", SIGGRAPH 1978).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from liestream.messages import Array, Image

Colour = tuple[int, int, int]  # blue, green, red
Floats = NDArray[np.float32]

_BACKGROUND = (250, 248, 246)
_SUN = (0.5, 1.15)  # radians: its azimuth from the camera's, and its elevation
_SHADOW_PIXELS = 0.6  # to one of the picture's
_AMBIENT = 0.62


@dataclass(frozen=True, eq=False)
class Solid:
    """With a `radius`, a capsule between two `points`; with 0, their convex hull. All in metres, in the base frame."""

    points: Array
    radius: float
    colour: Colour
    opacity: float = 1.0


class _Patch(NamedTuple):
    """A solid's surface in a window of the image. `height` is towards the camera in pixels, and -inf off the solid."""

    window: tuple[slice, slice]
    height: Floats
    lit: Floats


class OrthographicCamera:
    """Looks from `azimuth` and `elevation` (radians), and fits all `points` into a picture of `size`."""

    def __init__(self, points: Array, size: tuple[int, int], azimuth: float, elevation: float) -> None:
        self.size, self.axes = size, _axes(azimuth, elevation)
        seen = points @ self.axes.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        self.scale = 0.92 * float((np.array(size) / np.maximum(high - low, 0.1)[:2]).min())
        self.shift = np.array([*size, 0]) / 2 - self.scale * (low + high) / 2

    def pixels(self, points: Array) -> Array:
        """Column, row, and the distance towards the camera, all in pixels."""
        return np.asarray(points @ self.axes.T * self.scale + self.shift)


class Painter:
    """Renders solids that lie within the extent of `points`."""

    def __init__(self, points: Array, size: tuple[int, int], azimuth: float, elevation: float) -> None:
        self.camera = OrthographicCamera(points, size, azimuth, elevation)
        side = round(_SHADOW_PIXELS * max(size))
        self._sun = OrthographicCamera(points, (side, side), azimuth + _SUN[0], _SUN[1])
        self._light = self.camera.axes @ self._sun.axes[2]
        turn = self._sun.axes @ self.camera.axes.T * (self._sun.scale / self.camera.scale)
        self._to_sun = np.column_stack([turn, self._sun.shift - turn @ self.camera.shift]).astype(np.float32)
        self._columns, self._rows = np.meshgrid(*(np.arange(n, dtype=np.float32) for n in size))

    def paint(self, solids: Sequence[Solid]) -> tuple[Image, Floats]:
        """The picture, and its pixels' distances towards the camera."""
        width, height = self.camera.size
        depth, lit = np.full((height, width), -np.inf, np.float32), np.zeros((height, width), np.float32)
        owner, shadow_map = np.zeros((height, width), np.int32), np.full(self._sun.size, -1e6, np.float32)
        opaque = [solid for solid in solids if solid.opacity >= 1]
        for number, solid in enumerate(opaque, 1):
            if patch := _patch(solid, self.camera, self._light):
                nearer = patch.height > depth[patch.window]
                for layer, values in ((depth, patch.height), (lit, patch.lit), (owner, number)):
                    np.copyto(layer[patch.window], values, where=nearer)
            if patch := _patch(solid, self._sun, self._light):
                np.maximum(shadow_map[patch.window], patch.height, out=shadow_map[patch.window])
        brightness = np.where(owner > 0, _AMBIENT + (1.04 - _AMBIENT) * lit * self._unshadowed(depth, shadow_map), 1)
        palette = np.array([_BACKGROUND, *(solid.colour for solid in opaque)], np.float32)
        image = palette[owner] * brightness[..., None]
        for solid in solids:
            if solid.opacity < 1 and (patch := _patch(solid, self.camera, self._light)):
                share = np.float32(solid.opacity) * (patch.height > depth[patch.window])[..., None]
                image[patch.window] += share * (np.array(solid.colour, np.float32) - image[patch.window])
        return image.clip(0, 255).astype(np.uint8), depth

    def _unshadowed(self, depth: Floats, shadow_map: Floats) -> Floats:
        column, row, height = cv2.split(
            cv2.transform(cv2.merge([self._columns, self._rows, np.maximum(depth, -1e5)]), self._to_sun)
        )
        highest = cv2.remap(shadow_map, column, row, cv2.INTER_NEAREST, borderValue=(-1e6,))
        return np.asarray(cv2.blur((height > highest - 3.5).astype(np.float32), (5, 5)), np.float32)


def _axes(azimuth: float, elevation: float) -> Array:
    """Rows: to the right, downwards, and towards the camera."""
    level = math.cos(elevation)
    towards = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    return np.array([right, np.cross(right, towards), towards])


def _patch(solid: Solid, camera: OrthographicCamera, light: Array) -> _Patch | None:
    points, radius = camera.pixels(solid.points), solid.radius * camera.scale
    left, top = np.maximum(points[:, :2].min(axis=0) - radius, 0).astype(int)
    right, bottom = np.minimum(points[:, :2].max(axis=0) + radius + 1, camera.size).astype(int)
    if right <= left or bottom <= top:
        return None
    x, y = np.arange(left, right, dtype=np.float32)[None], np.arange(top, bottom, dtype=np.float32)[:, None]
    height, lit = _capsule(points, radius, x, y, light) if radius else _hull(points, x, y, light)
    return _Patch((slice(top, bottom), slice(left, right)), height, lit)


def _capsule(ends: Array, radius: float, x: Floats, y: Floats, light: Array) -> tuple[Floats, Floats]:
    (x0, y0, z0), (dx, dy, dz) = ends[0].tolist(), (ends[-1] - ends[0]).tolist()
    x, y, flat = x - x0, y - y0, math.hypot(dx, dy)
    if flat < 1e-3:
        share = np.full((y.size, x.size), dz > 0, np.float32)
    else:  # of the spheres along the axis, the one that reaches furthest towards the camera
        chord = np.sqrt(np.maximum(radius**2 - ((x * dy - y * dx) / flat) ** 2, 0))
        share = (((x * dx + y * dy) / flat + chord * (dz / math.hypot(flat, dz))) / flat).clip(0, 1)
    across, down = x - share * dx, y - share * dy
    squared = radius**2 - across**2 - down**2
    out, (lx, ly, lz) = np.sqrt(np.maximum(squared, 0)), (light / radius).tolist()
    height = np.where(squared > 0, z0 + share * dz + out, np.float32(-np.inf))
    return height, np.maximum(across * lx + down * ly + out * lz, 0)


def _hull(corners: Array, x: Floats, y: Floats, light: Array) -> tuple[Floats, Floats]:
    shape = (y.size, x.size)
    height, lit = np.full(shape, np.inf, np.float32), np.zeros(shape, np.float32)
    for nx, ny, nz, offset in np.unique(ConvexHull(corners).equations.round(6), axis=0).tolist():
        if nz > 1e-3:
            face = (-nx / nz * x - offset / nz) - ny / nz * y
            np.copyto(lit, max(float(light @ (nx, ny, nz)), 0), where=face < height)
            np.minimum(height, face, out=height)
    outline = cv2.convexHull(np.rint((corners[:, :2] - (x[0, 0], y[0, 0])) * 16).astype(np.int32))
    inside = cv2.fillConvexPoly(np.zeros(shape, np.uint8), outline, (1,), cv2.LINE_8, 4)
    return np.where(inside, height, np.float32(-np.inf)), lit
