"""The preprocessing and the output decoding of each family of detectors."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.models.session import Session

Tensor = NDArray[Any]
Outputs = dict[str, Tensor]
Size = tuple[int, int]
Candidates = tuple[Tensor, Tensor, Tensor]  # boxes in the input's pixels, scores, classes

_EXPECTED = (
    "a detector with one image input 1x3xHxW and the outputs of FastestDet (1x85xH/16xW/16), YuNet (cls_8, obj_8, "
    "bbox_8...), DETR (logits, pred_boxes) or YOLO (1xNx(5+classes), 1x(4+classes)xN or 1xNx6)"
)
_MAX_PIXELS = 4096 * 4096
_STRIDES = (8, 16, 32)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A family's conventions. The input is (pixel - mean) / std, letterboxed with `padding` or else stretched."""

    name: str
    decode: Callable[[Outputs, Size], Candidates]
    size: Size
    least_score: float
    kind: Literal["people", "faces"] = "people"
    rgb: bool = True
    mean: tuple[float, float, float] = (0, 0, 0)
    std: tuple[float, float, float] = (255, 255, 255)
    padding: int | None = 114
    nms_iou: float = 0.45
    person: int = 0
    follows_image: bool = False


def recognise(session: Session) -> Layout:
    """The layout of a detector, from its inputs, outputs and metadata."""
    images = [port for port in session.inputs.values() if port.name != "pixel_mask"]
    if len(images) != 1 or len(images[0].shape) != 4 or not images[0].fits((1, 3, None, None)):
        raise session.mismatch(_EXPECTED)
    if not images[0].dtype.startswith("float"):
        raise session.mismatch(f"a detector whose image is of floats, not {images[0].dtype}")
    height, width = images[0].shape[2:]
    size = (width or 640, height or 640)
    if not 0 < size[0] * size[1] <= _MAX_PIXELS:
        raise session.mismatch(f"a detector whose image has up to {_MAX_PIXELS:,} pixels")
    if {"logits", "pred_boxes"} <= set(session.outputs):
        return _detr_layout(session, (width or 800, height or 608))
    if "pixel_mask" in session.inputs:
        raise session.mismatch(_EXPECTED)
    if {f"{part}_{stride}" for part in ("cls", "obj", "bbox") for stride in _STRIDES} <= set(session.outputs):
        faces = Layout(name="YuNet", decode=_yunet, size=size, least_score=0.6, kind="faces", rgb=False, padding=0)
        return replace(faces, std=(1, 1, 1), nms_iou=0.3, follows_image=width is None and height is None)
    first = next(iter(session.outputs.values()))
    shape = first.shape
    if not shape or None in shape[1:]:  # a dynamic shape, which only a call reveals
        shape = session.run({images[0].name: np.zeros((1, 3, size[1], size[0]), np.float32)})[first.name].shape
    sizes = [extent or 0 for extent in shape[1:]]
    if len(session.outputs) == 1 and sizes[1:] == [size[1] // 16, size[0] // 16] and sizes[0] > 5:
        return Layout(name="FastestDet", decode=_fastest_det, size=size, least_score=0.65, rgb=False, padding=None)
    if len(sizes) == 2 and session.metadata.get("task", "detect") in ("detect", "segment", "pose"):
        return _yolo_layout(session, size, *sizes)
    raise session.mismatch(_EXPECTED)


def _detr_layout(session: Session, size: Size) -> Layout:
    logits, boxes = session.outputs["logits"], session.outputs["pred_boxes"]
    # Its descendants use the same names, but a sigmoid over 80 or 91 classes with none for "nothing".
    if not logits.fits((1, None, 92)) or not boxes.fits((1, None, 4)):
        raise session.mismatch("DETR for COCO, with logits 1xNx92 and pred_boxes 1xNx4")
    mean, std = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)  # ImageNet's
    detr = Layout(name="DETR", decode=_detr, size=size, least_score=0.8, mean=mean, std=std, padding=None)
    return replace(detr, person=1, nms_iou=0.7)


def _yolo_layout(session: Session, size: Size, rows: int, columns: int) -> Layout:
    names = _class_names(session)
    people = [number for number, name in names.items() if name.lower() in ("person", "people", "pedestrian", "face")]
    if names and not people:
        raise InputError(f"{session.path}: expected a class named person or face among {list(names.values())[:10]}")
    person = people[0] if people else 0
    cells = [(size[0] // stride) * (size[1] // stride) for stride in (4, 8, 16, 32, 64)]
    grids = {sum(cells[first:last]) for first in range(3) for last in (4, 5)}
    extra = session.metadata.get("task") in ("segment", "pose")  # masks or keypoints follow the classes
    decode: Callable[[Outputs, Size], Candidates]
    if rows / 3 in grids and columns >= 5 + max(len(names), 1):
        name, decode = "YOLOv5", partial(_yolo_v5, len(names) or columns - 5)
    elif columns in grids and rows >= 4 + max(len(names), 1):
        name, decode = "YOLOv8", partial(_yolo_v8, len(names) or rows - 4)
    elif columns == 6 or (extra and columns > 6):
        name, decode = "YOLO end-to-end", _yolo_end_to_end
    else:
        raise session.mismatch(_EXPECTED)
    layout = Layout(name=name, decode=decode, size=size, least_score=0.25, person=person)
    return replace(layout, kind="faces") if names.get(person, "").lower() == "face" else layout


def _class_names(session: Session) -> dict[int, str]:
    """Ultralytics writes them as a Python literal."""
    try:
        names = ast.literal_eval(session.metadata.get("names", "{}")[:100_000])
        return {int(key): str(name) for key, name in (names.items() if isinstance(names, dict) else enumerate(names))}
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(f"{session.path}: expected the metadata 'names' to read like {{0: 'person'}}") from None


def _corners(centres: Tensor, sizes: Tensor) -> Tensor:
    return np.hstack([centres - sizes / 2, centres + sizes / 2])


def _cells(width: int, height: int) -> Tensor:
    return np.indices((height, width))[::-1].reshape(2, -1).T


def _first(outputs: Outputs) -> Tensor:
    return np.asarray(next(iter(outputs.values()))[0], np.float32)


def _fastest_det(outputs: Outputs, size: Size) -> Candidates:
    maps = _first(outputs)
    grid: Sequence[int] = maps.shape[:0:-1]
    rows = maps.reshape(len(maps), -1).T
    centres = (_cells(*grid) + np.tanh(rows[:, 1:3])) / grid
    scores = rows[:, 0].clip(0) ** 0.6 * rows[:, 5:].max(1).clip(0) ** 0.4
    return _corners(centres * size, (0.5 + 0.5 * np.tanh(rows[:, 3:5] / 2)) * size), scores, rows[:, 5:].argmax(1)


def _yunet(outputs: Outputs, size: Size) -> Candidates:
    boxes, scores = [], []
    for stride in _STRIDES:
        offsets = outputs[f"bbox_{stride}"][0]
        centres = _cells(size[0] // stride, size[1] // stride) + offsets[:, :2]
        boxes.append(_corners(centres, np.exp(offsets[:, 2:].clip(max=10))) * stride)
        scores.append(np.sqrt(outputs[f"cls_{stride}"].clip(0, 1) * outputs[f"obj_{stride}"].clip(0, 1)).ravel())
    return np.vstack(boxes), np.hstack(scores), np.zeros(sum(map(len, scores)), np.int64)


def _detr(outputs: Outputs, size: Size) -> Candidates:
    logits = outputs["logits"][0].astype(np.float32)
    probabilities = np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))[:, :-1]
    boxes = outputs["pred_boxes"][0]
    return _corners(boxes[:, :2] * size, boxes[:, 2:] * size), probabilities.max(1), probabilities.argmax(1)


def _yolo_v5(classes: int, outputs: Outputs, size: Size) -> Candidates:
    rows = _first(outputs)
    probabilities = rows[:, 5 : 5 + classes]
    return _corners(rows[:, :2], rows[:, 2:4]), rows[:, 4] * probabilities.max(1), probabilities.argmax(1)


def _yolo_v8(classes: int, outputs: Outputs, size: Size) -> Candidates:
    rows = _first(outputs).T
    probabilities = rows[:, 4 : 4 + classes]
    return _corners(rows[:, :2], rows[:, 2:4]), probabilities.max(1), probabilities.argmax(1)


def _yolo_end_to_end(outputs: Outputs, size: Size) -> Candidates:
    rows = _first(outputs)
    return rows[:, :4], rows[:, 4], rows[:, 5]
