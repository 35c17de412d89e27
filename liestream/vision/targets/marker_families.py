"""The names and patterns of AprilTag families and ArUco dictionaries."""

import functools
import re

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Image

_OPENCV_NAMES = {
    **{name: f"DICT_APRILTAG_{name}" for name in ("16h5", "25h9", "36h10", "36h11")},
    **{f"{n}x{n}_{count}": f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250, 1000)},
    "aruco_original": "DICT_ARUCO_ORIGINAL",
    "mip_36h12": "DICT_ARUCO_MIP_36h12",
}
NAMES = ", ".join(_OPENCV_NAMES)


def is_family(given: str) -> bool:
    """Whether `family_name` accepts this text."""
    return _short(given) in _OPENCV_NAMES


def family_name(given: str) -> str:
    """The short name of a family: "36h11" for "tag36h11" or "DICT_APRILTAG_36H11"."""
    if not is_family(given):
        raise InputError(f"unknown marker family {given!r}; choose one of {NAMES}")
    return _short(given)


def _short(given: str) -> str:
    return re.sub(r"^(dict_)?(apriltag_?|tag_?|aruco_?(?!_?original))?", "", str(given).strip().lower())


@functools.cache
def dictionary(family: str) -> cv2.aruco.Dictionary:
    """OpenCV's dictionary for a family."""
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, _OPENCV_NAMES[family_name(family)]))


def cells(family: str, marker_id: int) -> Image:
    """A marker with its black border at one pixel a cell, top row first: 0 is black and 1 is white."""
    codes = dictionary(family)
    return (cv2.aruco.generateImageMarker(codes, marker_id, codes.markerSize + 2) > 0).astype(np.uint8)
