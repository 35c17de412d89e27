"""Recognises gestures in images: segmentation, contour features, then classification."""

from typing import Any

import cv2
import numpy as np

from liestream.messages import Array, Gesture, Image
from liestream.messages.gestures import KINDS
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.outline import Outline, outline_of
from liestream.vision.gestures.regions import Background, border_regions, match_lighting, plain_background, preprocess


class GestureReader:
    """Reads the hands in the successive pictures of one fixed camera. The first picture is taken for the table."""

    def __init__(self, model: GestureModel) -> None:
        self._model, self._background = model, Background()

    def read(self, image: Image, inhibited: Any = None) -> tuple[Gesture, ...]:
        """Up to four hands, the largest first. Pixels where the mask `inhibited` is not zero belong to none."""
        picture, shrink = preprocess(image)
        if inhibited is not None:
            mask = (np.asarray(inhibited) != 0).view(np.uint8)
            inhibited = cv2.resize(mask, picture.shape[1::-1], interpolation=cv2.INTER_NEAREST) > 0
        outlines = map(outline_of, self._background.hands(picture, inhibited))
        return tuple(gesture_of(outline, self._model, shrink) for outline in outlines if outline is not None)


def largest_hand(image: Image, table: Image | None = None) -> Outline | None:
    """The largest hand in one picture, over a picture of the empty table or else over a plain one."""
    picture, _ = preprocess(image)
    background = plain_background(picture) if table is None else preprocess(table)[0]
    masks = border_regions(picture, match_lighting(background, picture))
    return next(filter(None, map(outline_of, masks)), None)


def gesture_of(outline: Outline, model: GestureModel, shrink: float = 1.0) -> Gesture:
    """Classifies an outline from a picture that was `shrink` times smaller than the frame."""
    probabilities = model.probabilities(outline.features)
    kind, ahead = KINDS[int(probabilities.argmax())], outline.tip - outline.palm
    place: Array = {"point": outline.tip, "grasp": outline.gap}.get(kind, outline.palm)
    direction = outline.finger if kind == "point" else ahead / max(float(np.linalg.norm(ahead)), 1e-9)
    place, box = (place + 0.5) * shrink - 0.5, outline.box * shrink
    return Gesture(kind=kind, probabilities=probabilities, place=place, direction=direction, box=box)
