"""Drawn scenes whose truth is known, and a detector that finds their red figures if they are large enough."""

import cv2
import numpy as np
import reactivex as rx

import liestream as ls
from liestream.messages import Detections

PERIOD = 40_000_000


def texture(seed, width, height):
    coarse = np.random.default_rng(seed).integers(256, size=(height // 5 + 1, width // 5 + 1), dtype=np.uint8)
    return cv2.resize(coarse, (width, height))


def frame(number, boxes, *, size=(480, 360), pan=0, post=None):
    """Figures in `boxes` before a grey wall that has moved by `pan` pixels, and perhaps behind a post."""
    wall = cv2.cvtColor(texture(0, size[0] + 400, size[1])[:, pan : pan + size[0]], cv2.COLOR_GRAY2BGR)
    image = wall.copy()
    for seed, (left, top, right, bottom) in enumerate(boxes, 1):
        image[top:bottom, left:right] = texture(seed, right - left, bottom - top)[..., None] // 2 + np.uint8(
            [0, 0, 127]
        )
    if post:
        image[:, slice(*post)] = wall[:, slice(*post)]
    return ls.Frame(stamp=number * PERIOD, image=image)


def walker(number, left=40, top=100, speed=4):
    return left + speed * number, top, left + speed * number + 36, top + 96


class RedDetector:
    size, least_score = (352, 352), 0.5

    def __init__(self):
        self.calls = 0

    def detect(self, image, *, stamp, least_score):
        self.calls += 1
        red = (image[..., 2].astype(int) - image[..., 0] > 60).astype(np.uint8)
        found = cv2.connectedComponentsWithStats(red)[2][1:, :4].astype(float)
        found = found[(found[:, 3] >= 30) & (found[:, 2] > 0.25 * found[:, 3])]
        boxes = np.hstack([found[:, :2], found[:, :2] + found[:, 2:]])
        return Detections(stamp=stamp, boxes=boxes, scores=np.full(len(boxes), 0.95), classes=np.zeros(len(boxes), int))


def through(frames, operator):
    results, errors = [], []
    rx.from_iterable(frames).pipe(operator).subscribe(results.append, errors.append)
    if errors:
        raise errors[0]
    return results
