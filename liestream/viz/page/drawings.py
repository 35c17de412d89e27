"""How each type of message is shown. To show a new type, write a function and add it to one of the three tables."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import cv2
import numpy as np

from liestream.lie import Feature
from liestream.messages import Array, Attended, Frame, Image, JointState, MovingPose, People, Pose, Sighting, ToolTarget
from liestream.motion.tasks import Objective
from liestream.vision import project

_GREEN, _YELLOW = (64, 220, 100), (255, 215, 0)
_AXES = ((235, 60, 60), (60, 200, 80), (60, 120, 255))


@dataclass(frozen=True)
class Canvas:
    """An RGB picture that is `scale` times the size of the frame. It is drawn on in the frame's own pixels."""

    image: Image
    scale: float

    def line(self, pixels: Array, colour: tuple[int, int, int], *, closed: bool = False) -> None:
        """Joins N x 2 pixels."""
        cv2.polylines(self.image, [self._fine(pixels)], closed, colour, 2, cv2.LINE_AA, 4)

    def dots(self, pixels: Array, colour: tuple[int, int, int]) -> None:
        """Marks N x 2 pixels."""
        for x, y in self._fine(pixels).tolist():
            cv2.circle(self.image, (x, y), 4 * 16, colour, -1, cv2.LINE_AA, 4)

    def text(self, words: str, pixel: Array, colour: tuple[int, int, int]) -> None:
        """Writes just above a pixel."""
        x, y = (self._fine(pixel) // 16).tolist()
        cv2.putText(self.image, words, (x, y - 4), cv2.FONT_HERSHEY_SIMPLEX, 0.5, colour, 1, cv2.LINE_AA)

    def _fine(self, pixels: Array) -> Any:
        return np.rint(np.clip(np.nan_to_num(pixels) * self.scale, -1e4, 1e4) * 16).astype(np.int32)


@dataclass(frozen=True)
class Shape:
    """Something at a 4x4 `pose` in the base frame. `size` is in metres: a box's sides, or thrice the same."""

    kind: Literal["axes", "box"]
    pose: Array
    size: tuple[float, float, float]
    colour: tuple[int, int, int] = _GREEN


def _sighting(canvas: Canvas, sighting: Sighting) -> None:
    if len(sighting.pixels) == 4:
        canvas.line(sighting.pixels, _GREEN, closed=True)
    canvas.dots(sighting.pixels, _GREEN)
    origin, length = sighting.pose[:3, 3], np.ptp(sighting.points, axis=0).max() / 2
    for axis, colour in zip(sighting.pose[:3, :3].T, _AXES, strict=True):
        canvas.line(project(np.array([origin, origin + length * axis]), sighting.intrinsics), colour)


def _outline(canvas: Canvas, box: Array, colour: tuple[int, int, int]) -> None:
    canvas.line(box[[0, 1, 2, 1, 2, 3, 0, 3]].reshape(4, 2), colour, closed=True)


def _people(canvas: Canvas, people: People) -> None:
    for person in people.people:
        _outline(canvas, person.box, _GREEN)
        canvas.text(str(person.id), person.box[:2], _GREEN)


def _attended(canvas: Canvas, attended: Attended) -> None:
    for box in attended.boxes:
        _outline(canvas, box, _YELLOW)


def _axes(message: Pose | ToolTarget | MovingPose) -> list[Shape]:
    return [Shape("axes", message.pose, (0.07, 0.07, 0.07))]


def _target(target: MovingPose) -> list[Shape]:
    return [Shape("box", target.pose, (0.09, 0.09, 0.004)), *_axes(target)]


def _joint_speeds(state: JointState) -> tuple[str, dict[str, float]]:
    return "speed, rad/s or m/s", {str(number): speed for number, speed in enumerate(state.dq.tolist(), 1)}


def _way_to_go(feature: Feature) -> tuple[str, dict[str, float]]:
    turn, shift = math.hypot(*feature.twist[:3]), math.hypot(*feature.twist[3:])
    return "change asked for", {"mm": 1000 * shift, "degrees": math.degrees(turn)}


def _number(value: float) -> tuple[str, dict[str, float]]:
    return "value", {"value": float(value)}


# Drawn on the frame that has the message's stamp, and on those that follow it closely.
OVERLAYS: dict[type, Callable[[Canvas, Any], None]] = {Sighting: _sighting, Attended: _attended, People: _people}
# Shown in 3D, up to the message's `until` if it has one.
SHAPES: dict[type, Callable[[Any], list[Shape]]] = {MovingPose: _target, ToolTarget: _axes, Pose: _axes}
# A plot's caption, and the value of each of its curves.
CURVES: dict[type, Callable[[Any], tuple[str, dict[str, float]]]] = {
    Feature: _way_to_go,
    JointState: _joint_speeds,
    **dict.fromkeys((float, int, np.float64, np.float32), _number),
}


def shown_part(message: object) -> object | None:
    """What the page has a use for. An Objective's tasks are the user's own objects, and stay where they are."""
    if isinstance(message, Objective):
        message = message.motion
    if type(message) is Frame:
        return replace(message, depth=None)
    return message if any(type(message) in table for table in (OVERLAYS, SHAPES, CURVES)) else None
