"""What the operators that analyse pictures share: where their costly part runs, and the regions that steer them."""

from __future__ import annotations

from typing import Any, Literal, TypeVar

import numpy as np

from liestream.errors import InputError
from liestream.operators.placing import place
from liestream.operators.stage import Operator
from liestream.streams.inlet import Keep
from liestream.streams.messages import Array
from liestream.streams.people import People

In = TypeVar("In")
Out = TypeVar("Out")
Where = Literal["thread", "process", "here"]

_MOST_BOXES = 256


def placed(
    stage: Operator[In, Out], where: Where, name: str, *, keep: Keep = "newest", workers: int = 1
) -> Operator[In, Out]:
    """The stage under `op.place`, or as it is for "here"."""
    if where not in ("thread", "process", "here"):
        raise InputError(f"where is 'thread', 'process' or 'here', not {where!r}")
    if where != "here":
        return place(stage, where, workers=workers, keep=keep, name=name)
    if workers != 1:
        raise InputError(f"workers={workers!r} goes with where='thread' or 'process', not 'here'")
    return stage


def is_mask(message: Any) -> bool:
    """Whether a message is a boolean image."""
    return isinstance(message, np.ndarray) and message.dtype == bool and message.ndim == 2 and message.size > 0


def inhibition_of(message: Any, user: str) -> Any:
    """A message of an `inhibit` stream, as a mask or as N x 4 boxes."""
    return message if is_mask(message) else boxes_of(message, f"inhibit of {user} takes a boolean mask, or")


def boxes_of(message: Any, who_takes: str) -> Array:
    """The N x 4 boxes of numbers, `Detections`, `People` or `Gestures`. `who_takes` begins the refusal."""
    holders = message.people if isinstance(message, People) else getattr(message, "hands", None)
    given = getattr(message, "boxes", message) if holders is None else [holder.box for holder in holders]
    try:
        boxes = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        boxes = np.full((1, 1), np.nan)
    if not boxes.size:
        return np.empty((0, 4))
    if boxes.shape[1:] != (4,) or len(boxes) > _MOST_BOXES or not np.isfinite(boxes).all():
        raise InputError(f"{who_takes} up to {_MOST_BOXES} boxes of four finite numbers: left, top, right, bottom")
    return boxes
