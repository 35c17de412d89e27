"""The templates that are made from a part's picture."""

import math
import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Image

Picture = Image | str | os.PathLike[str]
Pixels = NDArray[Any]

ANGLES = 36
SMALLEST, LARGEST = 16, 512  # pixels along a picture's side
_COARSE_RADIUS, _COARSE_PATCH_RADIUS = 8, 12  # a pattern has finer detail than an outline
_RIM = 4  # pixels of table around a part that count in a match
_SAME_COLOUR = 0.09
_SIZE_STEP = 1.12


class Template:
    """A part in five layers: its colours times its `cover` (alpha), that cover, and each pixel's weight in a match.

    `layers` is square, `radius` pixels about the picture's middle. `bank` holds them `shrink` times smaller, at each
    of the coarse angles. `colour` is the dominant chromaticity, which `area` pixels have, at the mean `brightness`.
    A `patch` fills its picture, and has no outline. One that is `deformable` may be stretched a little to fit.
    """

    def __init__(self, name: str, image: Pixels, cover: Pixels, *, deformable: bool) -> None:
        middle = (np.array(cover.shape[::-1]) - 1) / 2
        self.name, self.patch, self.deformable = name, bool(cover.all()), deformable
        rim = 0 if self.patch else _RIM
        self.radius = math.ceil(np.hypot(*(np.argwhere(cover)[:, ::-1] - middle).T).max()) + rim + 1
        self.shrink = max(1, round(self.radius / (_COARSE_PATCH_RADIUS if self.patch else _COARSE_RADIUS)))
        shift = np.column_stack([np.eye(2), self.radius - middle])
        layers: Any = np.dstack([image * cover[..., None], cover]).astype(np.float32)
        layers = cv2.warpAffine(layers, shift, (2 * self.radius + 1,) * 2)
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * rim + 1,) * 2)
        weight = cv2.dilate(layers[..., 3], disc) if rim else cv2.erode(layers[..., 3], np.ones((5, 5)))
        self.layers: Pixels = np.dstack([layers, weight])
        self.bank = self._rotated()

        inside = cv2.blur(image, (3, 3))[cover]
        chromaticities = chromaticity(inside)
        tried = chromaticities[:: len(chromaticities) // 64 + 1]
        mode = tried[np.argmax([same_colour(chromaticities, each).sum() for each in tried])]
        dominant = same_colour(chromaticities, mode)
        self.colour, self.area = np.median(chromaticities[dominant], axis=0), int(dominant.sum())
        self.brightness = max(float(inside[dominant].mean()), 1.0)

    def turned(self, angle: float, centre: Pixels, size: tuple[int, int]) -> Pixels:
        """The cover of the part at a place, in an image of the given width and height."""
        matrix = cv2.getRotationMatrix2D((self.radius, self.radius), math.degrees(angle), 1)
        matrix[:, 2] += centre - self.radius
        return cv2.warpAffine(self.layers[..., 3], matrix, size)

    def _rotated(self) -> Pixels:
        reach = math.ceil(self.radius / self.shrink)
        soft = [cv2.GaussianBlur(layer, (0, 0), 0.4 * self.shrink) for layer in cv2.split(self.layers)]
        bank = []
        for step in range(ANGLES):
            matrix = cv2.getRotationMatrix2D((self.radius, self.radius), 360 * step / ANGLES, 1 / self.shrink)
            matrix[:, 2] += reach - self.radius
            bank.append(np.dstack([cv2.warpAffine(layer, matrix, (2 * reach + 1,) * 2) for layer in soft]))
        return np.array(bank)


def templates_of(name: str, picture: Picture, stretch: float = 1.0) -> tuple[Template, ...]:
    """A picture's template, or one for each size from `stretch` times smaller to as many times larger."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a part's name is a word or a few, not {name!r:.60}")
    image, cover = _cut_out(_loaded(name, picture))
    if cover.sum() < 40 * stretch**2 or (cover.all() and image.std((0, 1)).max() < 4):
        raise InputError(f"the picture of {name!r} shows too little; take the part on a plain ground of another colour")
    steps, templates = round(math.log(stretch, _SIZE_STEP)), []
    for step in range(-steps, steps + 1):
        size = [round(side * _SIZE_STEP**step) for side in cover.shape[::-1]]
        sized = cv2.resize(np.dstack([image, cover]), size)
        templates.append(Template(name, sized[..., :3], sized[..., 3] >= 0.5, deformable=stretch > 1))
    return tuple(templates)


def chromaticity(pixels: Pixels) -> Pixels:
    """Each channel's share of a pixel, whatever its brightness. The offset reduces the noise of dark pixels."""
    lifted = pixels.astype(np.float32) + 10
    return lifted / (lifted[..., :1] + lifted[..., 1:2] + lifted[..., 2:])


def same_colour(chromaticities: Pixels, colour: Pixels) -> Pixels:
    """Which of the chromaticities are that colour, under any usual light."""
    apart = np.square(chromaticities - colour)
    return np.asarray(apart[..., 0] + apart[..., 1] + apart[..., 2] < _SAME_COLOUR**2)


def _loaded(name: str, picture: Picture) -> Pixels:
    image: Any = picture
    if isinstance(picture, str | os.PathLike):
        image = cv2.imread(os.fspath(picture), cv2.IMREAD_UNCHANGED) if Path(picture).is_file() else None
        if image is None:
            raise InputError(f"{os.fspath(picture)}, the picture of {name!r}, is missing or no image; give a PNG file")
    if not isinstance(image, np.ndarray) or image.dtype != np.uint8 or image.shape[2:] not in ((), (3,), (4,)):
        raise InputError(f"the picture of {name!r} must be a file or an array of uint8: grey, BGR or BGRA")
    if image.ndim < 2 or not all(SMALLEST <= side <= LARGEST for side in image.shape[:2]):
        raise InputError(
            f"the picture of {name!r} has the shape {image.shape}; crop it to sides of {SMALLEST} to {LARGEST} pixels"
        )
    return np.dstack([image] * 3) if image.ndim == 2 else image


def _cut_out(picture: Pixels) -> tuple[Pixels, Pixels]:
    """The colours, and which pixels are the part: by alpha, else all but a plain background, else all."""
    image = picture[..., :3].astype(np.float32)
    if picture.shape[2] == 4 and picture[..., 3].min() < 128:
        return image, picture[..., 3] >= 128
    border = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    background = np.median(border, axis=0)
    spread = np.percentile(np.linalg.norm(border - background, axis=1), 95)
    apart = np.linalg.norm(image - background, axis=2)
    clear = apart > max(2 * spread, 20)
    if spread > 30 or not clear.any():
        return image, np.ones(apart.shape, bool)
    cover = apart > np.median(apart[clear]) / 2
    return image, cover & (cv2.blur(cover.astype(np.float32), (3, 3)) > 0.2)
