"""Checks and converts images."""

import functools
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Image

Singles = NDArray[np.float32]


def check_image(image: Image) -> None:
    """Raises InputError unless `image` is a uint8 array, grey or BGR."""
    if not isinstance(image, np.ndarray):
        raise InputError(f"an image is a uint8 NumPy array, not {type(image).__name__}; did reading it fail?")
    if image.dtype != np.uint8:
        raise InputError(f"an image is uint8, not {image.dtype}; scale it to 0..255 and use .astype(np.uint8)")
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
        raise InputError(f"an image is height x width (grey) or height x width x 3 (BGR), not {image.shape}")


def grey_of(image: Image) -> Image:
    """A grey image from a grey or BGR one."""
    check_image(image)
    if image.shape[2:] == (3,):
        return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), dtype=np.uint8)
    return image.reshape(image.shape[:2])


def channel_max(image: Any) -> Any:
    """The greatest of each pixel's channels. NumPy's `max` along so short an axis is far slower."""
    return functools.reduce(np.maximum, cv2.split(image))


def as_bgr(image: Image) -> Image:
    """A grey image as BGR. A BGR image is returned as it is."""
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)) if image.ndim == 2 else image
