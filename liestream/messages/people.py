"""What detectors and trackers emit. A box is left, top, right, bottom, in pixels of the frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from liestream.lie import Array
from liestream.messages.registry import register_message


@register_message(draw={"boxes": "box"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Detections:
    """What a detector found in the frame of `stamp`: N x 4 boxes, with their scores and classes (0 is a person)."""

    stamp: int
    boxes: Array
    scores: Array
    classes: NDArray[np.int64]


@register_message(draw={"box": "box"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Person:
    """A tracked person, whose `id` lasts through short occlusions.

    Where they are known: `position` is the middle of the body and `velocity` its velocity, in the base frame, `height`
    is in metres, and `bearing` is radians anticlockwise from a panorama's centre.
    """

    id: int
    box: Array
    score: float
    position: Array | None = None
    velocity: Array | None = None
    height: float | None = None
    bearing: float | None = None


@register_message(draw={"people": "nested"})
@dataclass(frozen=True, kw_only=True, eq=False)
class People:
    """Everyone who is tracked at `stamp`. An empty one means that nobody is there."""

    stamp: int
    people: tuple[Person, ...]


@register_message(draw={"boxes": "box"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Attended:
    """The N x 4 `boxes` that are analysed in the frame of `stamp`, and the M x 4 that are `inhibited`.

    Each box has an activation, and a cause: "motion", "excitation", "change", "track" or "sweep".
    """

    stamp: int
    boxes: Array
    activations: Array
    causes: tuple[str, ...]
    inhibited: Array
