"""Detectors of people and faces: an image in, boxes in its pixels out."""

import os
from collections.abc import Sequence
from typing import Literal

import cv2
import numpy as np

from liestream.errors import Fault, InputError
from liestream.messages import Detections
from liestream.models.catalogue import DEFAULT, locate
from liestream.models.detector_layouts import Candidates, Size, Tensor, recognise
from liestream.models.session import Provider, Session

_MAX_SIDE = 1280
_MAX_CANDIDATES = 3000  # suppression takes quadratic time


class Detector:
    """FastestDet, YuNet, DETR or a YOLO export. It keeps nothing between calls, and pickles as its path.

    Args:
        model: A path, or a name in `liestream models`.
        threads, providers: ONNX Runtime's, as in `op.onnx`.

    Attributes:
        family: Which of those it was recognised as.
        kind: Whether class 0 is "people" or "faces".
        size: The width and height in pixels to which an image is scaled. A YuNet of free size takes an image as it is,
            up to 1280 pixels a side, and this is only a good size for crops.
        least_score: The family's usual threshold.

    Example: `ls.models.Detector("yunet").detect(image).boxes`
    """

    def __init__(
        self, model: str | os.PathLike[str] = DEFAULT, *, threads: int = 1, providers: Sequence[Provider] | None = None
    ) -> None:
        session = Session(locate(model), threads=threads, providers=providers)
        self._session, self._layout = session, recognise(session)
        self._input = next(name for name in session.inputs if name != "pixel_mask")
        self.family: str = self._layout.name
        self.size: tuple[int, int] = self._layout.size
        self.kind: Literal["people", "faces"] = self._layout.kind
        self.least_score: float = self._layout.least_score

    def detect(self, image: Tensor, *, stamp: int = 0, least_score: float | None = None) -> Detections:
        """Finds everything the model knows in a uint8 image, BGR or grey, best first. Class 0 is a person or a face."""
        least_score = self.least_score if least_score is None else least_score
        check_score(least_score)
        image = _checked(image)
        tensor, scale, corner = self._prepared(image)
        feed = {self._input: tensor}
        if mask := self._session.inputs.get("pixel_mask"):
            sizes = mask.shape if mask.shape and None not in mask.shape[1:] else (1, *tensor.shape[2:])
            feed[mask.name] = np.ones([size or 1 for size in sizes], mask.dtype)
        outputs = self._session.run(feed)
        try:
            candidates = self._layout.decode(outputs, (tensor.shape[3], tensor.shape[2]))
            boxes, scores, classes = _suppressed(candidates, least_score, self._layout.nms_iou)
        except (ValueError, IndexError):
            shapes = {name: value.shape for name, value in outputs.items()}
            raise Fault(f"{self._session.path}: expected the outputs of {self.family}, but got {shapes}") from None
        boxes = ((boxes - np.tile(corner, 2)) / np.tile(scale, 2)).clip(0, np.tile(image.shape[1::-1], 2))
        inside = (boxes[:, 2:] > boxes[:, :2]).all(1)
        person = self._layout.person
        classes = np.where(classes == person, 0, np.where(classes == 0, person, classes))
        return Detections(stamp=stamp, boxes=boxes[inside], scores=scores[inside], classes=classes[inside])

    def _prepared(self, image: Tensor) -> tuple[Tensor, Tensor, Size]:
        """The model's input, how much the image was scaled in x and y, and where its corner went."""
        layout, original = self._layout, np.array(image.shape[1::-1])
        size = inner = np.array(layout.size)
        if layout.follows_image:
            inner = np.rint(original * min(1, _MAX_SIDE / original.max())).astype(int).clip(1)
            size = -(-inner // 32) * 32
        elif layout.padding is not None:
            inner = np.rint(original * (size / original).min()).astype(int).clip(1)
        # When it shrinks much, linear interpolation skips most pixels.
        how = cv2.INTER_AREA if (original > 3 * inner).all() else cv2.INTER_LINEAR
        image = cv2.resize(image, inner.tolist(), interpolation=how)
        left, top = (0, 0) if layout.follows_image else ((size - inner) // 2).tolist()
        tensor = np.empty((1, 3, size[1], size[0]), np.float32)
        if layout.padding is not None:
            tensor.fill(layout.padding)
        planes = image if image.ndim == 2 else image.transpose(2, 0, 1)[:: -1 if layout.rgb else 1]
        tensor[0, :, top : top + inner[1], left : left + inner[0]] = planes
        tensor -= np.array(layout.mean, np.float32)[:, None, None]
        tensor /= np.array(layout.std, np.float32)[:, None, None]
        return tensor, inner / original, (left, top)


def detector_of(model: str | os.PathLike[str] | Detector) -> Detector:
    """Opens a path or a name. An object that has a `detect` method is returned as it is."""
    if isinstance(model, str | os.PathLike):
        return Detector(model)
    if not hasattr(model, "detect"):
        raise InputError(f"a detector is a path, a name or an ls.models.Detector, not a {type(model).__name__}")
    return model


def check_score(least_score: float) -> None:
    """Refuses a threshold that is not a probability."""
    if not isinstance(least_score, int | float | np.number) or not 0 <= least_score <= 1:
        raise InputError(f"least_score must be from 0 to 1, not {least_score!r}")


def _checked(image: Tensor) -> Tensor:
    image = np.asarray(image)
    if image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
        raise InputError(f"expected a uint8 image, HxWx3 (BGR) or HxW (grey), but got {image.dtype} {image.shape}")
    return image


def _suppressed(candidates: Candidates, least_score: float, nms_iou: float) -> Candidates:
    """Non-maximum suppression within each class."""
    boxes, scores, classes = candidates
    good = np.flatnonzero((scores >= least_score) & (scores > 0))
    good = good[np.isfinite(boxes[good]).all(1) & np.isfinite(scores[good]) & np.isfinite(classes[good])]
    good = good[np.argsort(-scores[good], kind="stable")[:_MAX_CANDIDATES]]
    boxes, scores, classes = boxes[good].astype(float), scores[good].astype(float), classes[good].astype(np.int64)
    rectangles = np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2]])
    kept = cv2.dnn.NMSBoxesBatched(rectangles.tolist(), scores.tolist(), classes.tolist(), 0, nms_iou)
    order = np.sort(np.array(kept, int).ravel())
    return boxes[order], scores[order], classes[order]
