"""What a shutter makes of motion: each row is exposed at its own time, and for a while."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from liestream.messages import Array
from liestream.vision.images import Singles
from liestream.vision.targets.appearance import Footprints

_SPACING = 1.5  # pixels between the instants of a streak, which interpolation and the lens's blur then join up
_MOST_INSTANTS = 16
_LONGEST_STREAK = 200.0  # pixels


@dataclass(frozen=True, eq=False)
class Sweep:
    """A target's poses in the camera frame as the top row opens, in the middle, and as the bottom row closes.

    `exposure` and `readout` are as in `Flaws`, and `height` is the image's.
    """

    poses: tuple[Array, Array, Array]
    exposure: float
    readout: float
    height: int

    def weights(self, rows: ArrayLike, share: float = 0.0) -> Array:
        """The 3 x N weights of the poses on a parabola through them, at `share` (±0.5) of these rows' exposure."""
        seconds = (np.asarray(rows) / max(self.height - 1, 1) - 0.5) * self.readout + share * self.exposure
        u = 2 * seconds / (self.exposure + self.readout)
        return np.array([u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2])


def smear(
    light: Singles, cover: Singles, middle: Footprints, first: tuple[Singles, Singles], last: tuple[Singles, Singles]
) -> tuple[Singles, Singles]:
    """The means of two images over an exposure, during which each pixel's place on a face goes from first to last.

    A pixel sees in turn what its neighbours along a streak see in the middle, so one rendering serves for every
    instant. The streak is a parabola through inv(J) (first - middle) and inv(J) (last - middle), where J is the
    derivative of that place by the pixel.
    """
    x_across, x_down, y_across, y_down = middle.slopes
    determinant = x_across * y_down - x_down * y_across

    def offsets(x: Singles, y: Singles) -> Singles:
        dx, dy = x - middle.x, y - middle.y
        with np.errstate(all="ignore"):  # J is singular at the patch's rim, and beyond the face's horizon.
            across, down = (y_down * dx - x_down * dy) / determinant, (x_across * dy - y_across * dx) / determinant
        both = np.dstack([across, down])
        return np.where(np.abs(both) < _LONGEST_STREAK, both, np.float32(0))

    before, after = offsets(*first), offsets(*last)
    streak, bend = after - before, 2 * (after + before)
    length = float(np.abs(streak[::4, ::4][cover[::4, ::4] > 0.5]).max(initial=0))
    if (count := min(math.ceil(length / _SPACING + 0.8), _MOST_INSTANTS)) < 2:
        return light, cover
    pixels = np.dstack(np.meshgrid(*(np.arange(size, dtype=np.float32) for size in cover.shape[::-1])))
    totals = np.zeros((2, *cover.shape), np.float32)
    for instant in range(count):
        share = (instant + 0.5) / count - 0.5
        there = cv2.scaleAdd(cv2.scaleAdd(bend, share, streak), share, pixels)
        for total, image in zip(totals, (light, cover), strict=True):
            total += cv2.remap(image, there, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return totals[0] / count, totals[1] / count
