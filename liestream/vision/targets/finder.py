"""What all finders share: checking the frame, looking near the predicted place first, and turning points to a pose."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.errors import InputError
from liestream.messages import Array, Frame, Image, Intrinsics, Sighting
from liestream.vision.projection import pixels_of, project
from liestream.vision.targets.planar_pose import TiltChooser, fit_poses

_WORST_REPROJECTION = 0.04  # of the target's size in the image; wrong intrinsics stay below it, wrong points do not


@dataclass(frozen=True, eq=False)
class Measured:
    """A target's N points as undistorted x/z and y/z, and their 2N x 2N covariance."""

    rays: Array
    covariance: Array


class Finder(ABC):
    """Finds one target in the successive frames of one camera. Get one from the target's `finder()`."""

    def __init__(self, points: Array) -> None:
        self._points = points
        self._tilt = TiltChooser()
        self._last: Sighting | None = None
        self._drift: Array | None = None  # pixels a frame; None while the target is lost

    def find(self, frame: Frame, expected: Array | None = None) -> Sighting | None:
        """The target in this frame, or None.

        `expected` is the predicted 4x4 pose of the target in the camera frame. Without it the last sightings say
        where to look first. The whole frame is searched when the target is not there.
        """
        grey, intrinsics = grey_of(frame.image), _intrinsics_of(frame)
        expected = _checked(expected)
        near = self._predict(expected, intrinsics)
        reference = self._last.pose if expected is None and self._last is not None else expected
        measured = self._measure(grey, intrinsics, near, reference)
        fits = fit_poses(self._points, measured.rays, measured.covariance) if measured else []
        if measured is None or not fits or not self._reprojects(fits[0].pose, measured.rays):
            self._drift = None
            self._tilt.miss()
            return None
        pose, covariance = self._tilt.choose(fits, len(self._points), expected)
        pixels = pixels_of(measured.rays, intrinsics)
        previous = pixels if self._last is None or self._drift is None else self._last.pixels
        self._drift = (pixels - previous).mean(axis=0)
        self._last = Sighting(
            stamp=frame.stamp,
            pose=pose,
            covariance=covariance,
            pixels=pixels,
            points=self._points,
            intrinsics=intrinsics,
        )
        return self._last

    @abstractmethod
    def _measure(
        self, grey: Image, intrinsics: Intrinsics, near: Array | None, reference: Array | None
    ) -> Measured | None:
        """`near` is the points' predicted pixels, and `reference` the expected or else the last pose."""

    def _predict(self, expected: Array | None, intrinsics: Intrinsics) -> Array | None:
        if expected is not None:
            points = self._points @ expected[:3, :3].T + expected[:3, 3]
            return project(points, intrinsics) if points[:, 2].min() > 1e-6 else None
        if self._last is None:
            return None
        return self._last.pixels if self._drift is None else self._last.pixels + self._drift

    def _reprojects(self, pose: Array, rays: Array) -> bool:
        points = self._points @ pose[:3, :3].T + pose[:3, 3]
        error = np.abs(points[:, :2] / points[:, 2:] - rays).max()
        return bool(error < _WORST_REPROJECTION * np.ptp(rays, axis=0).max())


def window(grey: Image, near: Array, margin: float) -> tuple[Image, Array] | None:
    """The part of an image around some pixels, wider by `margin` times their extent, and its top left pixel."""
    low, high = near.min(axis=0), near.max(axis=0)
    extra = margin * (high - low).max() + 12
    (left, top), (right, bottom) = np.clip([low - extra, high + extra], 0, grey.shape[::-1]).astype(int)
    if min(right - left, bottom - top) < 16:
        return None
    return grey[top:bottom, left:right], np.array([left, top], dtype=np.float64)


def grey_of(image: Image) -> Image:
    """A grey image from a grey or BGR one."""
    if not isinstance(image, np.ndarray):
        raise InputError(f"an image is a uint8 NumPy array, not {type(image).__name__}; did reading it fail?")
    if image.dtype != np.uint8:
        raise InputError(f"an image is uint8, not {image.dtype}; scale it to 0..255 and use .astype(np.uint8)")
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,)) or not image.size:
        raise InputError(f"an image is height x width (grey) or height x width x 3 (BGR), not {image.shape}")
    if image.shape[2:] == (3,):
        return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), dtype=np.uint8)
    return image.reshape(image.shape[:2])


def _intrinsics_of(frame: Frame) -> Intrinsics:
    intrinsics, (height, width) = frame.intrinsics, frame.image.shape[:2]
    if intrinsics is None:
        raise InputError("a target's pose needs the camera's intrinsics; give the Frame intrinsics=Intrinsics(...)")
    if (width, height) != (intrinsics.width, intrinsics.height):
        raise InputError(
            f"the image is {width}x{height} but its intrinsics are for {intrinsics.width}x{intrinsics.height}; "
            "give the intrinsics of the resolution in use"
        )
    return intrinsics


def _checked(expected: Array | None) -> Array | None:
    if expected is None:
        return None
    pose = np.asarray(expected, dtype=np.float64)
    if pose.shape != (4, 4):
        raise InputError(f"expected is the target's 4x4 pose in the camera frame, not an array of shape {pose.shape}")
    return pose if np.isfinite(pose).all() else None  # it is only a hint
