"""Projects convex shapes into a camera, as a mask."""

import itertools
from collections.abc import Iterable
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array, Box, Capsule, Cylinder, Intrinsics, Mesh, Obstacle, Shape, Sphere
from liestream.vision.projection import pixels_of

_NEAR = 0.01  # metres in front of the camera, where shapes are cut off
_TURNS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_RING = np.column_stack([np.cos(_TURNS), np.sin(_TURNS), 0 * _TURNS]) / np.cos(np.pi / 16)
_BALL = np.vstack([_RING * np.cos(up) + (0, 0, np.sin(up)) for up in np.linspace(-np.pi / 2, np.pi / 2, 9)]) * 1.02


def silhouette(
    shapes: Iterable[Obstacle], camera_from_base: Array, intrinsics: Intrinsics, margin: float
) -> NDArray[np.bool_]:
    """A mask of the camera's image: true on the shapes, each grown by `margin` metres."""
    mask = np.zeros((intrinsics.height, intrinsics.width), np.uint8)
    # A distortion model is valid only near the image, so outlines are clipped to a little more than that.
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * mask.shape[::-1]
    view = (1.3 * (corners - (intrinsics.cx, intrinsics.cy)) / (intrinsics.fx, intrinsics.fy)).astype(np.float32)
    for shape in shapes:
        pose = camera_from_base @ shape.pose
        points = _clip_to_near_plane(_hull_points(shape.shape, margin) @ pose[:3, :3].T + pose[:3, 3])
        if len(points) < 3:
            continue
        hull = cv2.convexHull((points[:, :2] / points[:, 2:]).astype(np.float32))
        area, cut = cv2.intersectConvexConvex(hull * 1000, view * 1000)  # its tolerances suit pixels
        if area > 0:
            outline = cut.reshape(-1, 2).astype(float) / 1000
            subdivided = np.linspace(outline, np.roll(outline, -1, 0), 4, endpoint=False, axis=1).reshape(-1, 2)
            cv2.fillPoly(mask, [np.round(pixels_of(subdivided, intrinsics) * 16).astype(np.int32)], 1, shift=4)
    return mask.view(bool)


def _clip_to_near_plane(points: Array) -> Array:
    """Points whose hull is the part of these points' hull that lies in front of the camera."""
    front, behind = points[points[:, 2] >= _NEAR], points[points[:, 2] < _NEAR]
    if not (len(front) and len(behind)):
        return front
    first, second = front[:: len(front) // 256 + 1, None], behind[None, :: len(behind) // 256 + 1]
    crossings = first + (second - first) * (first[..., 2:] - _NEAR) / (first[..., 2:] - second[..., 2:])
    return np.vstack([front, crossings.reshape(-1, 3)])


@lru_cache(maxsize=1024)
def _hull_points(shape: Shape, margin: float) -> Array:
    """Points whose hull holds the grown shape."""
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    match shape:
        case Sphere(radius):
            return np.asarray(_BALL * (radius + margin))
        case Capsule(radius, length):
            return np.vstack([_BALL * (radius + margin) + (0, 0, end * length / 2) for end in (-1, 1)])
        case Cylinder(radius, length):
            return np.vstack([_RING * (radius + margin) + (0, 0, end * (length / 2 + margin)) for end in (-1, 1)])
        case Box(size):
            return np.asarray(signs * (np.array(size) / 2 + margin))
        case Mesh(vertices):
            return np.asarray((vertices[:, None] + signs * margin).reshape(-1, 3))
