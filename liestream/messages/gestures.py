"""What `op.gestures` emits. Places are x, y in pixels of the frame."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.registry import register_message

KINDS = ("point", "grasp", "hold_out", "other")


@register_message(draw={"box": "box", "place": "point"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Gesture:
    """One hand. `kind` is the likeliest of point, grasp, hold_out and other; `probabilities` has all, in that order.

    `place` is the fingertip of a point, the gap between thumb and fingers of a grasp, and otherwise the palm.
    `direction` is a unit vector in the image: along the finger of a point, and otherwise from the palm to the fingers.
    `box` is left, top, right, bottom, around the hand and its arm.
    """

    kind: str
    probabilities: Array
    place: Array
    direction: Array
    box: Array


@register_message(draw={"hands": "nested"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Gestures:
    """The hands in the frame of `stamp`, the largest first."""

    stamp: int
    hands: tuple[Gesture, ...]
