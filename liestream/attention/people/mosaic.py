"""Packs several crops of a frame into one image, so that one call of the detector covers them all."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.attention.boxes import areas, around, centres, clipped, covered, sides, stacked
from liestream.messages import Array, Detections, Image

_ROW = 117  # pixels of the detector's input: what it needs to see a body well, with some surroundings
_GAP, _GREY = 4, 114
_MAX_ZOOM = 3.0  # a blurred crop gives false detections


@dataclass(frozen=True, eq=False)
class Found:
    """Boxes in the frame, with their scores. Those that are `cut` reach the edge of their crop, and may be larger."""

    boxes: Array
    scores: Array
    cut: NDArray[np.bool_]


class Mosaic:
    """The detector's input of `size` (width, height), filled row by row. Its area is the budget of one call."""

    def __init__(self, image: Image, size: tuple[int, int]) -> None:
        self._image, self._size, self._frame = image, size, (image.shape[1], image.shape[0])
        self._rows = [0] * max(1, round(size[1] / _ROW))
        self.crops: list[Array] = []
        self._tiles: list[Array] = []

    def add(self, crop: Array) -> bool:
        """Scales a box of the frame to the height of a row, if there is room for it."""
        crop = self._inside(crop)
        width, height = sides(crop)
        pitch = self._size[1] // len(self._rows)
        scale = min((pitch - _GAP) / height, self._size[0] / width, _MAX_ZOOM)
        tile = np.maximum(np.rint(sides(crop) * scale), 1)
        for row, used in enumerate(self._rows):
            if used + 0.85 * tile[0] <= self._size[0]:
                tile[0] = min(tile[0], self._size[0] - used)  # a little squeezed, rather than left out
                self._rows[row] += int(tile[0]) + _GAP
                self.crops.append(crop)
                self._tiles.append(np.array([used, row * pitch, used + tile[0], row * pitch + tile[1]]))
                return True
        return False

    def fill(self, crop: Array) -> None:
        """Gives all the room to one box."""
        crop = self._inside(crop)
        tile = np.maximum(np.rint(sides(crop) * (self._size / sides(crop)).min()), 1)
        self.crops, self._tiles, self._rows = [crop], [np.array([0, 0, *tile])], [self._size[0]]

    def shows_well(self, boxes: Array) -> NDArray[np.bool_]:
        """For each box, whether a crop shows it whole and large enough to be detected."""
        crops, boxes = stacked(self.crops), clipped(boxes, self._frame)
        heights = sides(boxes)[:, 1:] * sides(stacked(self._tiles))[:, 1] / sides(crops)[:, 1] / _ROW
        return np.asarray((heights * (covered(boxes, crops) > 0.95)).max(axis=1, initial=0) > 0.55)

    def picture(self) -> Image:
        """The detector's input, in BGR."""
        picture = np.full((self._size[1], self._size[0], 3), _GREY, np.uint8)
        for crop, tile in zip(self.crops, self._tiles, strict=True):
            (left, top, right, bottom), (x0, y0, x1, y1) = crop.astype(int), tile.astype(int)
            how = cv2.INTER_AREA if bottom - top > 1.5 * (y1 - y0) else cv2.INTER_LINEAR
            part = cv2.resize(self._image[top:bottom, left:right], (x1 - x0, y1 - y0), interpolation=how)
            picture[y0:y1, x0:x1] = part.reshape(y1 - y0, x1 - x0, -1)
        return picture

    def found(self, detections: Detections) -> Found:
        """The people among the detections in the mosaic, mapped back to the frame, with duplicates suppressed."""
        people = detections.classes == 0
        boxes, scores, tiles = detections.boxes[people], detections.scores[people], stacked(self._tiles)
        shares = covered(boxes, tiles)
        single = shares.max(axis=1) > 0.7
        tile_of = shares.argmax(axis=1)[single]
        boxes, scores, tiles, crops = boxes[single], scores[single], tiles[tile_of], stacked(self.crops)[tile_of]
        origin, scale = np.tile(tiles[:, :2], 2), np.tile(sides(crops) / sides(tiles), 2)
        room = (boxes - tiles) * [1, 1, -1, -1]
        cut = ((room < 1) & (crops != (0, 0, *self._frame))).any(axis=1)
        boxes = clipped((boxes - origin) * scale + np.tile(crops[:, :2], 2), self._frame)
        # Of two views of one person, the one nearer the middle of its crop has seen more.
        aside = np.abs(centres(boxes) - centres(crops))[:, 0] / sides(crops)[:, 0]
        kept: list[int] = []
        for index in np.argsort(cut + 0.5 * aside - scores, kind="stable"):
            common = covered(boxes[index][None], boxes[kept])[0] * areas(boxes[index])
            union = areas(boxes[index]) + areas(boxes[kept]) - common
            part = common / areas(boxes[index]) > (0.5 if cut[index] else 0.85)
            if not (part | (common / union > 0.5)).any() and sides(boxes[index]).min() >= 2:
                kept.append(int(index))
        return Found(boxes[kept], scores[kept], cut[kept])

    def _inside(self, crop: Array) -> Array:
        size = np.minimum(np.maximum(sides(crop), 4), self._frame)
        return np.rint(around(np.clip(centres(crop), size / 2, self._frame - size / 2), size))
