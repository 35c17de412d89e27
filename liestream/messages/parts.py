"""What `op.parts` emits: the things on a table, as an overhead camera sees them."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.registry import register_message


@register_message(draw={"centre": "point", "pose": "axes"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """A thing on the table, whose `id` lasts while it is covered. Its `name` is None if it was never taught.

    `centre` is the pixel at which the middle of its taught picture lies, and `angle` the radians by which that picture
    is turned, anticlockwise as the image shows it. `score` is their correlation, up to 1. `pose` is 4x4 on the table
    in the base frame, with z up and x along the picture's rows, or None without a calibration. A part that is not
    `visible` is where it was last seen.
    """

    id: int
    name: str | None
    centre: Array
    angle: float
    score: float
    pose: Array | None = None
    visible: bool = True


@register_message(draw={"parts": "nested"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Parts:
    """All that is known to lie on the table at `stamp`, in the order of their ids."""

    stamp: int
    parts: tuple[Part, ...]
