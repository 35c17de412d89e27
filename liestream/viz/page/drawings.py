"""Turns a message into plain marks, shapes and curves, so that its class need not reach the page's process."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from liestream.lie import Feature
from liestream.messages import Array, Attended, Frame, JointState, MovingPose, Sighting
from liestream.messages.field_checks import stamp_of
from liestream.streams.health import describe
from liestream.vision import project
from liestream.viz.styles import plots_of, styled_fields

Colour = tuple[int, int, int]  # RGB

GREEN, _YELLOW = (64, 220, 100), (255, 215, 0)
_AXES = ((235, 60, 60), (60, 200, 80), (60, 120, 255))


@dataclass(frozen=True)
class Mark:
    """N x 2 pixels of a frame, with a label above the first."""

    kind: Literal["point", "line", "outline"]
    pixels: Array
    colour: Colour = GREEN
    label: str = ""


@dataclass(frozen=True)
class Shape:
    """Axes, or the plate that stands for a target, at a 4x4 `pose` in the base frame."""

    kind: Literal["axes", "plate"]
    pose: Array


@dataclass
class Drawing:
    """`marks` go on the frame of `stamp` and those close after it, and `shapes` last up to the stamp `until`."""

    stamp: int | None = None
    until: float = math.inf
    marks: list[Mark] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    plots: dict[str, dict[str, float]] = field(default_factory=dict)  # by caption, the value of each curve
    joints: Array | None = None
    problem: str = ""


def shown_part(message: object) -> Frame | Drawing:
    """All that the page needs of a message."""
    if type(message) is Frame:
        return replace(message, depth=None)
    try:
        drawing = _declared(message)
        _add_extras(drawing, message)
    except Exception as error:  # a user's fields may have any shape
        return Drawing(problem=describe(error))
    return drawing


def _declared(message: object) -> Drawing:
    drawing = Drawing(stamp_of(message), plots=plots_of(message))
    colour = _YELLOW if isinstance(message, Attended) else GREEN
    for holder, _, style, value in styled_fields(message):
        label = "" if getattr(holder, "id", None) is None else str(holder.id)
        if style == "axes":
            drawing.shapes += [Shape("axes", pose) for pose in np.asarray(value, float).reshape(-1, 4, 4)]
            if (until := getattr(holder, "until", None)) is not None:
                drawing.until = min(drawing.until, until)
        elif style == "box":
            corners = np.asarray(value, float).reshape(-1, 4)[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2)
            drawing.marks += [Mark("outline", pixels, colour, label) for pixels in corners]
        elif style == "point" or style == "line":
            drawing.marks.append(Mark(style, np.asarray(value, float).reshape(-1, 2), colour, label))
    return drawing


def _add_extras(drawing: Drawing, message: Any) -> None:
    """What is computed from a message, and so is no field that `draw` could name."""
    match message:
        case Sighting(pixels=pixels, pose=pose):
            drawing.marks += [Mark("outline", pixels)] * (len(pixels) == 4) + [Mark("point", pixels)]
            origin, length = pose[:3, 3], np.ptp(message.points, axis=0).max() / 2
            for axis, colour in zip(pose[:3, :3].T, _AXES, strict=True):
                ends = project(np.array([origin, origin + length * axis]), message.intrinsics)
                drawing.marks.append(Mark("line", ends, colour))
        case MovingPose(pose=pose):
            drawing.shapes.append(Shape("plate", pose))
        case JointState(q=q, dq=dq):
            drawing.joints = q
            drawing.plots["speed, rad/s or m/s"] = {str(number): speed for number, speed in enumerate(dq.tolist(), 1)}
        case Feature(twist=twist):
            turn, shift = math.hypot(*twist[:3]), math.hypot(*twist[3:])
            drawing.plots["change asked for"] = {"mm": 1000 * shift, "degrees": math.degrees(turn)}
        case float() | int() | np.floating() if not isinstance(message, bool):
            drawing.plots["value"] = {"value": float(message)}
