"""From pictures to gestures."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from liestream.messages import Array, Gesture, Image
from liestream.messages.gestures import KINDS
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.outline import Outline, outline_of
from liestream.vision.gestures.regions import Table, plain_table, prepared, reaching, relit


class GestureReader:
    """Reads the hands in the successive pictures of one fixed camera. The first picture is taken for the table."""

    def __init__(self, model: GestureModel) -> None:
        self._model, self._table = model, Table()

    def read(self, image: Image, inhibited: Any = None) -> tuple[Gesture, ...]:
        """Up to four hands, the largest first. Pixels where the mask `inhibited` is not zero belong to none."""
        picture, shrink = prepared(image)
        if inhibited is not None:
            mask = (np.asarray(inhibited) != 0).view(np.uint8)
            inhibited = cv2.resize(mask, picture.shape[1::-1], interpolation=cv2.INTER_NEAREST) > 0
        outlines = map(outline_of, self._table.hands(picture, inhibited))
        return tuple(gesture_of(outline, self._model, shrink) for outline in outlines if outline is not None)


def lone_hand(image: Image, table: Image | None = None) -> Outline | None:
    """The largest hand in one picture, over a picture of the empty table or else over a plain one."""
    picture, _ = prepared(image)
    masks = reaching(picture, relit(plain_table(picture) if table is None else prepared(table)[0], picture))
    return next(filter(None, map(outline_of, masks)), None)


def gesture_of(outline: Outline, model: GestureModel, shrink: float = 1.0) -> Gesture:
    """Classifies an outline from a picture that was `shrink` times smaller than the frame."""
    probabilities = model.probabilities(outline.features)
    kind, ahead = KINDS[int(probabilities.argmax())], outline.tip - outline.palm
    place: Array = {"point": outline.tip, "grasp": outline.gap}.get(kind, outline.palm)
    direction = outline.finger if kind == "point" else ahead / max(float(np.linalg.norm(ahead)), 1e-9)
    place, box = (place + 0.5) * shrink - 0.5, outline.box * shrink
    return Gesture(kind=kind, probabilities=probabilities, place=place, direction=direction, box=box)
