"""Segments hands by background subtraction: foreground regions that touch the image's border."""

from typing import Any

import cv2
import numpy as np

from liestream.messages import Image
from liestream.vision.images import as_bgr, channel_max

MOST_HANDS = 4
_SIDE = 640  # pixels; a larger picture is shrunk to this
_LEAST_CONTRAST, _NOISES = 9.0, 3.5  # grey levels, and multiples of the median difference
_LEAST_AREA, _MOST_AREA = 0.003, 0.5  # shares of the picture
_LEARNING_RATE = 0.05  # per frame
_SQUARE = np.ones((3, 3), np.uint8)


def preprocess(image: Image) -> tuple[Any, float]:
    """The picture in three channels of floats, smoothed and at most 640 pixels long, and by how much it shrank."""
    shrink, small = max(1.0, max(image.shape[:2]) / _SIDE), image
    if shrink > 1:
        size = [max(1, round(side / shrink)) for side in image.shape[1::-1]]
        small = np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.uint8)
    colour = as_bgr(np.asarray(small))
    return cv2.GaussianBlur(colour.astype(np.float32), (3, 3), 0.7), shrink


def plain_background(picture: Any) -> Any:
    """Stands in for a picture of the empty table, if that has one colour and fills most of the view."""
    return np.full_like(picture, np.median(picture[::4, ::4], axis=(0, 1)))


def border_regions(picture: Any, table: Any, inhibited: Any = None) -> list[Image]:
    """A mask for each region that differs from the `table` and touches the border, the largest first."""
    difference = channel_max(cv2.absdiff(picture, table))
    floor = max(_LEAST_CONTRAST, _NOISES * float(np.median(difference[::4, ::4])))
    # An edge lies at half its own contrast; a fixed threshold would fuse the fingers of a hand that stands out.
    changed = (difference > floor) & (difference > 0.4 * cv2.dilate(difference, _SQUARE))
    mask = cv2.medianBlur(changed.view(np.uint8), 3)
    if inhibited is not None:
        mask[inhibited] = 0
    # Where a faint sleeve meets bright skin that rule leaves a seam, so regions are joined by the floor alone.
    joined = cv2.dilate(mask, _SQUARE) & (difference > floor)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(joined)
    border = np.unique(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    shares = stats[:, cv2.CC_STAT_AREA] / mask.size
    found = [label for label in border.tolist() if label and _LEAST_AREA <= shares[label] <= _MOST_AREA]
    masks = []
    for label in sorted(found, key=lambda label: -shares[label])[:MOST_HANDS]:
        region = (labels == label).view(np.uint8)
        masks.append(np.asarray((region & mask) | cv2.erode(region, _SQUARE, iterations=2), np.uint8))
    return masks


class Background:
    """The table without hands: from the first picture on, B += 0.05 (I - B) wherever the image I shows no hand."""

    def __init__(self) -> None:
        self._model: Any = None

    def hands(self, picture: Any, inhibited: Any = None) -> list[Image]:
        """The masks of what reaches into a prepared picture."""
        if self._model is None or self._model.shape != picture.shape:
            self._model = picture.copy()
        self._model = match_lighting(self._model, picture)  # under a hand too, or it would leave a ghost
        hands, free = [], np.ones(picture.shape[:2], np.uint8)
        for mask in border_regions(picture, self._model, inhibited):
            rim, around = cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, _SQUARE), cv2.dilate(mask, _SQUARE, iterations=3)
            if _edges(picture, rim) < _edges(self._model, rim):  # a ghost: the outline of something that has left
                self._model[around > 0] = picture[around > 0]
            else:
                hands.append(mask)
                free[around > 0] = 0
        if inhibited is not None:
            free[inhibited] = 0
        cv2.accumulateWeighted(picture, self._model, _LEARNING_RATE, free)
        return hands


def match_lighting(table: Any, picture: Any) -> Any:
    """The table in the picture's light: its gain is a plane for each colour, fitted where nothing covers it."""
    ratios = (picture[::8, ::8] + 1) / (table[::8, ::8] + 1)
    places = np.ones((ratios.shape[0] * ratios.shape[1], 3))
    places[:, :2] = np.indices(ratios.shape[:2]).reshape(2, -1).T
    gains = ratios.reshape(-1, 3)
    fitted = np.broadcast_to(np.median(gains, axis=0), gains.shape)
    for _ in range(2):
        errors = np.abs(gains - fitted).sum(axis=1)
        bare = errors <= 2 * np.median(errors)
        fitted = places @ np.linalg.lstsq(places[bare], gains[bare], rcond=None)[0]
    return table * cv2.resize(fitted.reshape(ratios.shape).astype(np.float32), picture.shape[1::-1])


def _edges(picture: Any, where: Any) -> float:
    return float(sum(cv2.mean(cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _SQUARE), where)))
