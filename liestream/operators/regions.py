"""Reads the boxes and masks that the `excite` and `inhibit` streams of the vision operators carry."""

from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, People

_MAX_BOXES = 256


def is_mask(message: Any) -> bool:
    """Whether a message is a boolean image."""
    return isinstance(message, np.ndarray) and message.dtype == bool and message.ndim == 2 and message.size > 0


def inhibition_of(message: Any, user: str) -> Any:
    """A message of an `inhibit` stream, as a mask or as N x 4 boxes."""
    return message if is_mask(message) else boxes_of(message, f"inhibit of {user} takes a boolean mask, or")


def boxes_of(message: Any, who_takes: str) -> Array:
    """The N x 4 boxes of numbers, `Detections`, `People` or `Gestures`. `who_takes` begins the error message."""
    holders = message.people if isinstance(message, People) else getattr(message, "hands", None)
    given = getattr(message, "boxes", message) if holders is None else [holder.box for holder in holders]
    try:
        boxes = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        boxes = np.full((1, 1), np.nan)
    if not boxes.size:
        return np.empty((0, 4))
    if boxes.shape[1:] != (4,) or len(boxes) > _MAX_BOXES or not np.isfinite(boxes).all():
        raise InputError(f"{who_takes} up to {_MAX_BOXES} boxes of four finite numbers: left, top, right, bottom")
    return boxes
