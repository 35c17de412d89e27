"""What a camera emits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.lie import Array
from liestream.messages.registry import register_message

Image = NDArray[np.uint8]

_DISTORTION_LENGTHS = (0, 4, 5, 8, 12, 14)


@register_message
@dataclass(frozen=True, kw_only=True)
class Intrinsics:
    """A pinhole camera in pixels, with OpenCV's distortion coefficients (k1, k2, p1, p2, k3, ...)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        given = () if self.distortion is None else np.ravel(self.distortion)
        object.__setattr__(self, "distortion", tuple(float(k) for k in given))
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise InputError(f"camera intrinsics must be finite numbers: {self}")
        if min(self.width, self.height, self.fx, self.fy) <= 0:
            raise InputError(f"a camera's width, height, fx and fy are positive numbers of pixels: {self}")
        if len(self.distortion) not in _DISTORTION_LENGTHS:
            raise InputError(
                f"distortion has {len(self.distortion)} coefficients; give OpenCV's 4, 5, 8, 12 or 14, or none"
            )

    @property
    def matrix(self) -> Array:
        """The 3x3 camera matrix."""
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """An image (uint8, BGR or grey) stamped at mid-exposure, and perhaps its aligned depth in metres."""

    stamp: int
    image: Image
    intrinsics: Intrinsics | None = None
    depth: NDArray[np.float32] | None = None


def is_image(value: Any) -> bool:
    """Whether it is what a Frame holds: uint8, BGR or grey."""
    shaped = isinstance(value, np.ndarray) and value.size > 0 and value.ndim >= 2 and value.shape[2:] in ((), (3,))
    return shaped and value.dtype == np.uint8
