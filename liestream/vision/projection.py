"""The pinhole camera with OpenCV's lens distortion d: pixel = (fx, fy) * d(x/z, y/z) + (cx, cy).

Pixel centres are whole numbers. A *ray* is a point's normalised image coordinates, (x/z, y/z).
"""

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike

from liestream.lie.arrays import as_batch
from liestream.messages import Array, Intrinsics

# OpenCV's default of five steps leaves whole pixels of error in the corners of a wide lens.
_UNTIL_EXACT = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-4)
_undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 4 has it under the longer name


def project(points_in_camera: ArrayLike, intrinsics: Intrinsics) -> Array:
    """The N x 2 pixels of N x 3 points in the camera frame (x right, y down, z forward and positive)."""
    points = np.ascontiguousarray(as_batch(points_in_camera, (3,), "points_in_camera")).reshape(-1, 3)
    if not (any(intrinsics.distortion) and len(points)):
        return points[:, :2] / points[:, 2:] * (intrinsics.fx, intrinsics.fy) + (intrinsics.cx, intrinsics.cy)
    pixels, _ = cv2.projectPoints(points, np.zeros(3), np.zeros(3), intrinsics.matrix, np.array(intrinsics.distortion))
    return np.asarray(pixels, dtype=np.float64).reshape(-1, 2)


def normalise(pixels: ArrayLike, intrinsics: Intrinsics) -> Array:
    """The N x 2 normalised image coordinates (undistorted x/z and y/z) of N x 2 pixels of the raw image."""
    raw = np.ascontiguousarray(as_batch(pixels, (2,), "pixels")).reshape(-1, 2)
    if not (any(intrinsics.distortion) and len(raw)):
        return (raw - (intrinsics.cx, intrinsics.cy)) / (intrinsics.fx, intrinsics.fy)
    rays = _undistort(
        raw[:, None], intrinsics.matrix, np.array(intrinsics.distortion), R=None, P=None, criteria=_UNTIL_EXACT
    )
    return np.asarray(rays, dtype=np.float64).reshape(-1, 2)


def pixels_of(rays: Array, intrinsics: Intrinsics) -> Array:
    """The inverse of `normalise`."""
    return project(np.column_stack([rays, np.ones(len(rays))]), intrinsics)


def pose_on_table(centre: Array, angle: float, intrinsics: Intrinsics, mount: Array, height: float) -> Array | None:
    """The 4x4 pose in the base of what lies at a pixel on the plane z = `height`, or None if its ray misses that."""
    pixels = np.array([centre, centre + np.array([math.cos(angle), -math.sin(angle)])])
    rays = np.column_stack([normalise(pixels, intrinsics), np.ones(2)]) @ mount[:3, :3].T
    drop = height - mount[2, 3]
    if not (rays[:, 2] * drop > 0).all():
        return None
    here, ahead = mount[:3, 3] + rays * (drop / rays[:, 2:])
    cos, sin = (ahead - here)[:2] / np.linalg.norm((ahead - here)[:2])
    return np.array([[cos, -sin, 0, here[0]], [sin, cos, 0, here[1]], [0, 0, 1, height], [0, 0, 0, 1]])
