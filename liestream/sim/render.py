"""Draws what a camera sees of flat targets, without OpenGL."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Image, Intrinsics
from liestream.sim.flaws import Flaws
from liestream.sim.shutter import Sweep, smear
from liestream.vision import Target, homography, normalise
from liestream.vision.images import Singles
from liestream.vision.targets.appearance import Face, Footprints, coverage, face_of

_BLACK, _WHITE = 28.0, 222.0
_LENS_BLUR = 0.6  # pixels
_TILE = 8  # pixels; a target's place in the image is first found to within a tile
_NOISE_SLACK = 256  # each frame's noise is a window, shifted by up to this, on one field
_SHARPENED = 1.0  # pixels; the blur of the unsharp mask


class Renderer:
    """Renders targets with lens distortion, a little blur and sensor noise, over a textured backdrop.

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
        self._faces: dict[int, tuple[Target, Face]] = {}

    def draw(self, placed: Sequence[tuple[Target, Array]]) -> Image:
        """A BGR image of targets, each at its 4x4 pose in the camera frame. Nearer ones hide those behind."""
        return np.asarray(cv2.cvtColor(self._grey(placed), cv2.COLOR_GRAY2BGR), dtype=np.uint8)

    def _grey(self, placed: Sequence[tuple[Target, Array | Sweep]]) -> Image:
        for target, place in placed:
            poses = place.poses if isinstance(place, Sweep) else [place]
            if not all(np.shape(pose) == (4, 4) and np.isfinite(pose).all() for pose in poses):
                raise InputError(f"the pose of {target} in the camera frame must be a finite 4x4 array")
        # By id, since a target need not be hashable. Holding the target keeps its id from being reused.
        self._faces = {id(target): self._faces.get(id(target)) or (target, face_of(target)) for target, _ in placed}
        scene = self._backdrop.copy()
        for target, place in sorted(placed, key=lambda pair: -np.linalg.norm(_middle(pair[1])[:3, 3])):
            if _middle(place)[:3, 2] @ _middle(place)[:3, 3] < -1e-9:
                self._paint(scene, self._faces[id(target)][1], place)
        top, left = self._random.integers(_NOISE_SLACK, size=2)
        grey = cv2.add(scene, self._noise[top : top + scene.shape[0], left : left + scene.shape[1]], dtype=cv2.CV_8U)
        return np.asarray(grey, dtype=np.uint8)

    def _paint(self, scene: Singles, face: Face, place: Array | Sweep) -> None:
        poses = place.poses if isinstance(place, Sweep) else [place]
        to_faces = np.array([homography.inverse(pose[:3, [0, 1, 3]]) for pose in poses])
        box = self._box(face, to_faces)
        if box is None:
            return

        def on_face(share: float) -> tuple[Singles, Singles]:
            if not isinstance(place, Sweep):
                return _on_face(to_faces[0].tolist(), *self._rays[:, *box])
            rows = np.arange(box[0].start, box[0].stop)[: len(scene[box])]
            by_row = np.tensordot(to_faces, place.weights(rows, share), (0, 0))
            return _on_face(by_row.astype(np.float32)[..., None], *self._rays[:, *box])

        x, y = on_face(0.0)
        footprints = Footprints(x, y)
        left, right, bottom, top = face.extent
        cover = (coverage(x - left, footprints.width_x) - coverage(x - right, footprints.width_x)) * (
            coverage(y - bottom, footprints.width_y) - coverage(y - top, footprints.width_y)
        )
        sharp = scene[box] + cover * (_BLACK + (_WHITE - _BLACK) * face.whiteness(footprints) - scene[box])
        if isinstance(place, Sweep) and place.exposure:
            # The backdrop stays as it is, so only the face's light and what it hides are smeared.
            light, cover = smear(sharp - (1 - cover) * scene[box], cover, footprints, on_face(-0.5), on_face(0.5))
            sharp = light + (1 - cover) * scene[box]
        scene[box] = cv2.GaussianBlur(sharp, (5, 5), _LENS_BLUR, borderType=cv2.BORDER_REPLICATE)

    def _box(self, face: Face, to_faces: Array) -> tuple[slice, slice] | None:
        """The face's bounding box, by back-projection: distortion folds points from far outside into the view."""
        left, right, bottom, top = face.extent
        tile, rays = np.ones((3, 3), np.uint8), self._rays[:, ::_TILE, ::_TILE]
        touched = np.zeros(rays.shape[1:], bool)
        for to_face in to_faces.tolist():
            x, y = _on_face(to_face, *rays)
            across = (cv2.dilate(x, tile) >= left) & (cv2.erode(x, tile) <= right)
            touched |= across & (cv2.dilate(y, tile) >= bottom) & (cv2.erode(y, tile) <= top)
        column, row, columns, rows = cv2.boundingRect(touched.astype(np.uint8))
        if not columns:
            return None
        first_row, first_column = max(0, row * _TILE - 3), max(0, column * _TILE - 3)
        return slice(first_row, (row + rows) * _TILE), slice(first_column, (column + columns) * _TILE)


def photograph(renderer: Renderer, placed: Sequence[tuple[Target, Array | Sweep]], flaws: Flaws) -> Image:
    """As `draw`, with targets that move during the exposure, and through the camera's tone curve, filter and codec."""
    grey: Any = renderer._grey(placed)
    if flaws.gamma != 1:
        grey = cv2.LUT(grey, np.rint(255 * np.linspace(0, 1, 256) ** (1 / flaws.gamma)).astype(np.uint8))
    if flaws.sharpening:
        soft = cv2.GaussianBlur(grey, (0, 0), _SHARPENED)
        grey = cv2.addWeighted(grey, 1 + flaws.sharpening, soft, -flaws.sharpening, 0)
    if flaws.jpeg:
        grey = cv2.imdecode(cv2.imencode(".jpg", grey, (cv2.IMWRITE_JPEG_QUALITY, flaws.jpeg))[1], cv2.IMREAD_GRAYSCALE)
    return np.asarray(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), dtype=np.uint8)


def _middle(place: Array | Sweep) -> Array:
    return place.poses[1] if isinstance(place, Sweep) else place


def _on_face(to_face: Any, ray_x: Singles, ray_y: Singles) -> tuple[Singles, Singles]:
    """Where rays meet the face's plane, by a 3x3 of numbers or of columns. Those that never do land far away."""
    x, y, inverse_depth = (a * ray_x + b * ray_y + c for a, b, c in to_face)
    ahead = inverse_depth > 1e-4
    inverse_depth = np.maximum(inverse_depth, 1e-4)
    return x / inverse_depth, np.where(ahead, y / inverse_depth, np.float32(1e6))


@functools.lru_cache(maxsize=4)
def pixel_rays(intrinsics: Intrinsics) -> Singles:
    """The x/z and y/z of every pixel: 2 x height x width."""
    pixels = np.indices((intrinsics.height, intrinsics.width))[::-1].reshape(2, -1).T
    rays = normalise(pixels, intrinsics).T.reshape(2, intrinsics.height, intrinsics.width)
    return np.ascontiguousarray(rays, dtype=np.float32)


def backdrop(width: int, height: int, random: np.random.Generator) -> Singles:
    """Smooth value noise at three scales."""
    clouds = np.full((height, width), 120, np.float32)
    for size, strength in ((120, 40), (40, 22), (12, 8)):
        coarse = random.uniform(-strength, strength, (height // size + 2, width // size + 2)).astype(np.float32)
        clouds += cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC).astype(np.float32)
    return clouds
