"""The finder of flat targets: from their points in an image to a pose and its covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.lie import as_floats
from liestream.messages import Array, Frame, Image, Intrinsics, Sighting
from liestream.vision.images import check_image
from liestream.vision.projection import normalise, pixels_of, project
from liestream.vision.targets.planar_pose import AmbiguityResolver, fit_poses
from liestream.vision.targets.target import Finder

_WORST_REPROJECTION = 0.04  # of the target's size in the image; wrong intrinsics stay below it, wrong points do not


@dataclass(frozen=True, eq=False)
class MeasuredPoints:
    """A target's N x 2 normalised image coordinates (x/z, y/z), and their 2N x 2N covariance."""

    rays: Array
    covariance: Array


class PlanarFinder(ABC):
    """Finds one flat target in the successive frames of one camera. A subclass measures the target's points."""

    def __init__(self, points: Array) -> None:
        self._points = points
        self._ambiguity = AmbiguityResolver()
        self._last: Sighting | None = None
        self._drift: Array | None = None  # pixels a frame; None while the target is lost

    def find(self, frame: Frame, expected: Array | None = None) -> Sighting | None:
        """The target in this frame, or None.

        `expected` is the predicted 4x4 pose of the target in the camera frame. Without it the last sightings say
        where to look first. The whole frame is searched when the target is not there.
        """
        check_image(frame.image)
        intrinsics, expected = _intrinsics_of(frame), _checked(expected)
        near = self._predict(expected, intrinsics)
        reference = self._last.pose if expected is None and self._last is not None else expected
        measured = self._measure(frame.image, intrinsics, near, reference)
        fits = fit_poses(self._points, measured.rays, measured.covariance) if measured else []
        if measured is None or not fits or not self._reprojects(fits[0].pose, measured.rays):
            self._drift = None
            self._ambiguity.miss()
            return None
        pose, covariance = self._ambiguity.choose(fits, len(self._points), expected)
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
        self, image: Image, intrinsics: Intrinsics, near: Array | None, reference: Array | None
    ) -> MeasuredPoints | None:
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


def planar_finder(points: ArrayLike, locate: Callable[[Image], ArrayLike | None], *, noise: float = 0.3) -> Finder:
    """A finder for a flat target, from a function that locates its points in an image.

    The finder undistorts the pixels, fits the pose, chooses between the two poses that fit a plane, and gives the
    covariance. Pixels that no view of the target's front explains count as not found.

    Args:
        points: N x 3 in the target's frame, in metres, with z = 0. At least four, and not all on a line.
        locate: Takes a frame's raw image, grey or BGR. Returns the N x 2 pixels of `points`, in their order, or None.
        noise: The standard deviation of each pixel coordinate. The covariance grows if the fit shows more.

    Example: `def finder(self): return ls.vision.planar_finder(self.points, self.locate)`
    """
    flat = np.array(as_floats(points, "points"))
    if flat.shape[1:] != (3,) or len(flat) < 4:
        raise InputError(f"points must be four or more rows of x, y and z; they have the shape {flat.shape}")
    if not np.isfinite(flat).all() or np.abs(flat[:, 2]).max() > 1e-9:
        raise InputError("points must be finite, with z = 0; a target that is not flat needs its own method `find`")
    if np.linalg.matrix_rank(flat - flat.mean(axis=0), tol=1e-6) < 2:
        raise InputError("points all lie on a line, which does not determine a pose")
    if not callable(locate):
        raise InputError(f"locate is a function from an image to N x 2 pixels or None, not a {type(locate).__name__}")
    if not isinstance(noise, int | float | np.number) or not 0 < noise < np.inf:
        raise InputError(f"noise is a standard deviation in pixels, above 0, not {noise!r}")
    return _FunctionFinder(flat, locate, noise)


class _FunctionFinder(PlanarFinder):
    def __init__(self, points: Array, locate: Callable[[Image], ArrayLike | None], noise: float) -> None:
        super().__init__(points)
        self._locate, self._noise = locate, noise

    def _measure(
        self, image: Image, intrinsics: Intrinsics, near: Array | None, reference: Array | None
    ) -> MeasuredPoints | None:
        if (located := self._locate(image)) is None:
            return None
        pixels, count = as_floats(located, "the pixels that locate returns").squeeze(), len(self._points)
        if pixels.shape != (count, 2):
            raise InputError(f"locate must return {count} x 2 pixels, a row a point, or None; not {np.shape(located)}")
        if not np.isfinite(pixels).all() or np.linalg.matrix_rank(pixels - pixels.mean(axis=0), tol=1.0) < 2:
            return None
        variances = (self._noise / np.array([intrinsics.fx, intrinsics.fy])) ** 2
        return MeasuredPoints(normalise(pixels, intrinsics), np.diag(np.tile(variances, count)))


def window(grey: Image, near: Array, margin: float) -> tuple[Image, Array] | None:
    """The part of an image around some pixels, wider by `margin` times their extent, and its top left pixel."""
    low, high = near.min(axis=0), near.max(axis=0)
    extra = margin * (high - low).max() + 12
    (left, top), (right, bottom) = np.clip([low - extra, high + extra], 0, grey.shape[::-1]).astype(int)
    if min(right - left, bottom - top) < 16:
        return None
    return grey[top:bottom, left:right], np.array([left, top], dtype=np.float64)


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
