"""Draws what a camera sees of flat targets, without OpenGL."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Array, Image, Intrinsics
from liestream.vision import DotPlate, Marker, Target, homography, normalise
from liestream.vision.targets import marker_families

Singles = NDArray[np.float32]

_BLACK, _WHITE = 28.0, 222.0
_LENS_BLUR = 0.6  # pixels
_TILE = 8  # pixels; a target's place in the image is first found to within a tile
_NOISE_SLACK = 256  # each frame's noise is a window, shifted by up to this, on one field


class Renderer:
    """A camera's pixels, with lens distortion, a little blur and sensor noise, over a textured backdrop.

    `noise` is the standard deviation in grey levels. The same seed and calls give the same images.
    """

    def __init__(self, intrinsics: Intrinsics, *, seed: int = 0, noise: float = 2.0) -> None:
        if not 0 <= noise < math.inf:
            raise InputError(f"noise is a standard deviation in grey levels, 0 or more, not {noise!r}")
        self.intrinsics = intrinsics
        self._random = np.random.default_rng(seed)
        height, width = intrinsics.height, intrinsics.width
        self._rays = pixel_rays(intrinsics)
        self._backdrop = backdrop(width, height, self._random)
        self._noise = noise * self._random.standard_normal((height + _NOISE_SLACK, width + _NOISE_SLACK), np.float32)

    def draw(self, placed: Sequence[tuple[Target, Array]]) -> Image:
        """A BGR image of targets, each at its 4x4 pose in the camera frame. Nearer ones hide those behind."""
        for target, pose in placed:
            if np.shape(pose) != (4, 4) or not np.isfinite(pose).all():
                raise InputError(f"the pose of {target} in the camera frame must be a finite 4x4 array")
        scene = self._backdrop.copy()
        for target, pose in sorted(placed, key=lambda pair: -np.linalg.norm(pair[1][:3, 3])):
            if pose[:3, 2] @ pose[:3, 3] < -1e-9:
                self._paint(scene, _face(target), pose)
        top, left = self._random.integers(_NOISE_SLACK, size=2)
        grey = cv2.add(scene, self._noise[top : top + scene.shape[0], left : left + scene.shape[1]], dtype=cv2.CV_8U)
        return np.asarray(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), dtype=np.uint8)

    def _paint(self, scene: Singles, face: _MarkerFace | _PlateFace, pose: Array) -> None:
        to_face = homography.inverse(pose[:3, [0, 1, 3]])
        box = self._box(face, to_face)
        if box is None:
            return
        x, y = _on_face(to_face, self._rays[0][box], self._rays[1][box])
        view = _View(x, y, *_slopes(x), *_slopes(y))
        (left, bottom), (right, top) = face.bounds
        cover = (_step(x - left, view.width_x) - _step(x - right, view.width_x)) * (
            _step(y - bottom, view.width_y) - _step(y - top, view.width_y)
        )
        sharp = scene[box] + cover * (_BLACK + (_WHITE - _BLACK) * face.whiteness(view) - scene[box])
        scene[box] = cv2.GaussianBlur(sharp, (5, 5), _LENS_BLUR, borderType=cv2.BORDER_REPLICATE)

    def _box(self, face: _MarkerFace | _PlateFace, to_face: Array) -> tuple[slice, slice] | None:
        """Found from the pixels' side, because a lens model folds points from far outside the view back into it."""
        x, y = _on_face(to_face, *self._rays[:, ::_TILE, ::_TILE])
        (left, bottom), (right, top) = face.bounds
        tile = np.ones((3, 3), np.uint8)
        touched = (cv2.dilate(x, tile) >= left) & (cv2.erode(x, tile) <= right)
        touched &= (cv2.dilate(y, tile) >= bottom) & (cv2.erode(y, tile) <= top)
        column, row, columns, rows = cv2.boundingRect(touched.astype(np.uint8))
        if not columns:
            return None
        return (
            slice(max(0, row * _TILE - 3), (row + rows) * _TILE),
            slice(max(0, column * _TILE - 3), (column + columns) * _TILE),
        )


class _View:
    """Where each pixel falls on a face, in metres, and how far that moves from one pixel to the next."""

    def __init__(self, x: Singles, y: Singles, x_across: Singles, x_down: Singles, y_across: Singles, y_down: Singles):
        self.x, self.y = x, y
        self.slopes = x_across, x_down, y_across, y_down
        self.width_x = np.sqrt(x_across**2 + x_down**2) + 1e-9
        self.width_y = np.sqrt(y_across**2 + y_down**2) + 1e-9


class _MarkerFace:
    def __init__(self, marker: Marker) -> None:
        cells = marker_families.cells(marker.family, marker.id)
        self._cell, self._count = marker.size / len(cells), len(cells)
        self._texture = np.pad(cells, 1, constant_values=1).astype(np.float32)
        half = marker.size / 2 + 1.5 * self._cell
        self.bounds = ((-half, -half), (half, half))

    def whiteness(self, view: _View) -> Singles:
        """Each pixel mixes the four cells around the nearest lattice point."""
        (column, rightward), (row, downward) = self._mix(view.x, view.width_x), self._mix(-view.y, view.width_y)
        stride = self._count + 2
        first = row * stride + column
        a, b, c, d = (self._texture.ravel()[offset:].take(first) for offset in (0, 1, stride, stride + 1))
        upper, lower = a + (b - a) * rightward, c + (d - c) * rightward
        return np.asarray(upper + (lower - upper) * downward)

    def _mix(self, along: Singles, width: Singles) -> tuple[NDArray[np.intp], Singles]:
        cells = along / self._cell + self._count / 2
        line = np.clip(np.rint(cells), 0, self._count)
        return line.astype(np.intp), _step(cells - line, width / self._cell)


class _PlateFace:
    def __init__(self, plate: DotPlate) -> None:
        dots = np.array(plate.dots)
        self._plate = plate
        gaps = [math.dist(*pair) for pair in itertools.combinations(plate.dots, 2)]
        self._radius = min(min(gaps) / 4, max(gaps) / 20)
        self.bounds = ((dots.min(axis=0) - 3 * self._radius).tolist(), (dots.max(axis=0) + 3 * self._radius).tolist())

    def whiteness(self, view: _View) -> Singles:
        dots = np.zeros_like(view.x)
        reach = self._radius + np.minimum(view.width_x + view.width_y, self._radius) * 3
        for centre_x, centre_y in self._plate.dots:
            near = np.nonzero((np.abs(view.x - centre_x) < reach) & (np.abs(view.y - centre_y) < reach))
            x, y = view.x[near] - centre_x, view.y[near] - centre_y
            x_across, x_down, y_across, y_down = (slope[near] for slope in view.slopes)
            distance = np.hypot(x, y) + 1e-9
            width = np.hypot(x * x_across + y * y_across, x * x_down + y * y_down) / distance + 1e-9
            dots[near] += _step(self._radius - distance, width)
        return 1 - dots if self._plate.dark else dots


@functools.lru_cache(maxsize=64)
def _face(target: Target) -> _MarkerFace | _PlateFace:
    return _MarkerFace(target) if isinstance(target, Marker) else _PlateFace(target)


def _step(distance: Singles, pixel: Singles) -> Singles:
    """The share of a pixel that lies beyond an edge. Its footprint is a tent, whose centroid survives sampling."""
    part = np.clip(distance / pixel, -1, 1)
    return np.asarray(0.5 + part * (1 - 0.5 * np.abs(part)))


def _on_face(to_face: Array, ray_x: Singles, ray_y: Singles) -> tuple[Singles, Singles]:
    """Where rays meet the face's plane. Those that never do land far away."""
    x, y, nearness = (a * ray_x + b * ray_y + c for a, b, c in to_face.tolist())
    ahead = nearness > 1e-4
    nearness = np.maximum(nearness, 1e-4)
    return x / nearness, np.where(ahead, y / nearness, np.float32(1e6))


def _slopes(values: Singles) -> tuple[Singles, Singles]:
    across, down = (
        np.asarray(cv2.Sobel(values, cv2.CV_32F, dx, 1 - dx, ksize=1, scale=0.5), dtype=np.float32) for dx in (1, 0)
    )
    return across, down


@functools.lru_cache(maxsize=4)
def pixel_rays(intrinsics: Intrinsics) -> Singles:
    """The x/z and y/z of every pixel: 2 x height x width."""
    pixels = np.indices((intrinsics.height, intrinsics.width))[::-1].reshape(2, -1).T
    rays = normalise(pixels, intrinsics).T.reshape(2, intrinsics.height, intrinsics.width)
    return np.ascontiguousarray(rays, dtype=np.float32)


def backdrop(width: int, height: int, random: np.random.Generator) -> Singles:
    """Clouds of three sizes."""
    clouds = np.full((height, width), 120, np.float32)
    for size, strength in ((120, 40), (40, 22), (12, 8)):
        coarse = random.uniform(-strength, strength, (height // size + 2, width // size + 2)).astype(np.float32)
        clouds += cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC).astype(np.float32)
    return clouds
