"""Tells a target that has moved from a second copy of it: the copy was already there while the target was in sight."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from liestream.messages import Array, Image

_FORGET_AFTER = 60  # frames in which a copy is not seen


@dataclass
class _Copy:
    middle: Array
    unseen: int = 0


class OtherCopies:
    """Follows the other copies by nearest neighbour while the target is lost, so that none is taken for it.

    It costs no search until the target is missed. Only then is the last picture that showed it searched for copies.
    `search` gives the N x 2 pixels of every copy in a grey image.
    """

    def __init__(self, search: Callable[[Image], list[Array]]) -> None:
        self._search = search
        self._last: Image | None = None
        self._own, self._size = np.zeros(2), 0.0
        self._copies: list[_Copy] = []

    @property
    def known(self) -> bool:
        """Whether the target is lost, and there are other copies."""
        return bool(self._copies)

    def found(self, grey: Image, pixels: Array) -> None:
        """Notes that the target is at these pixels of this image."""
        self._last, self._copies = grey.copy(), []  # a driver may use its buffer again
        self._own, self._size = pixels.mean(axis=0), float(np.ptp(pixels, axis=0).max())

    def without(self, detections: list[Array], near: Array | None) -> list[Array]:
        """Those of a frame's detections that may be the target, which is predicted at the pixels `near`."""
        if detections and self._last is not None:
            middles, self._last = [pixels.mean(axis=0) for pixels in self._search(self._last)], None
            self._copies = [_Copy(each) for each in middles if np.linalg.norm(each - self._own) > self._size / 2]
            self._own = self._own if near is None else near.mean(axis=0)
        left, shifts = list(detections), []
        for copy in self._copies:
            copy.unseen += 1
            middles = [pixels.mean(axis=0) for pixels in left]
            gaps = [float(np.linalg.norm(middle - copy.middle)) for middle in middles]
            if gaps and (gap := min(gaps)) < np.linalg.norm(middles[gaps.index(gap)] - self._own):
                middle = left.pop(gaps.index(gap)).mean(axis=0)
                shifts.append(middle - copy.middle)
                copy.middle, copy.unseen = middle, 0
        if shifts:  # Most likely the camera has moved, which carries the hidden target along.
            self._own = self._own + np.mean(shifts, axis=0)
        self._copies = [copy for copy in self._copies if copy.unseen < _FORGET_AFTER]
        return left
