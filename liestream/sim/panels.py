"""Draws a scene of flat textured panels, with parallax and depth, without OpenGL."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from liestream.messages import Array, Image, Intrinsics
from liestream.sim.render import pixel_rays
from liestream.vision.images import Singles

_TILE = 4  # pixels; a panel's place in the image is first found to within a tile


@dataclass(frozen=True, eq=False)
class Panel:
    """A picture (BGR, or BGRA for a cut-out), its top left `corner` and edges `across` and `down`, in metres."""

    picture: Image
    corner: ArrayLike
    across: ArrayLike
    down: ArrayLike


def lens_rays(intrinsics: Intrinsics) -> Singles:
    """Every pixel's line of sight in the camera frame, 3 x height x width, with z = 1."""
    flat = pixel_rays(intrinsics)
    return np.concatenate([flat, np.ones_like(flat[:1])])


def draw(panels: Sequence[Panel], rays: Singles, camera_in_base: Array) -> tuple[Image, NDArray[np.float32]]:
    """The BGR image, and the depth in lengths of a ray, which is 0 where nothing is hit."""
    image, inverse_depth = np.full((*rays.shape[1:], 3), 128, np.uint8), np.zeros(rays.shape[1:], np.float32)
    coarse = np.ascontiguousarray(rays[:, ::_TILE, ::_TILE])
    for panel in panels:
        edges = np.array([panel.across, panel.down, panel.corner], np.float64).T
        edges[:, 2] -= camera_in_base[:3, 3]
        if abs(np.linalg.det(edges)) < 1e-9:
            continue
        to_panel = np.linalg.solve(edges, camera_in_base[:3, :3]).astype(np.float32)
        left, top, columns, rows = cv2.boundingRect(_hits(to_panel, coarse)[3].astype(np.uint8))
        if not columns:
            continue
        box = np.s_[
            max(0, top - 2) * _TILE : (top + rows + 1) * _TILE, max(0, left - 2) * _TILE : (left + columns + 1) * _TILE
        ]
        u, v, near, hit = _hits(to_panel, rays[:, box[0], box[1]])
        height, width = panel.picture.shape[:2]
        seen = cv2.remap(panel.picture, u * width - 0.5, v * height - 0.5, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        hit &= near > inverse_depth[box]
        if seen.shape[2] == 4:
            hit &= seen[..., 3] > 127
        image[box] = cv2.copyTo(np.ascontiguousarray(seen[..., :3]), hit.view(np.uint8), image[box].copy())
        np.copyto(inverse_depth[box], near, where=hit)
    return image, np.divide(1, inverse_depth, out=np.zeros_like(inverse_depth), where=inverse_depth > 0)


def _hits(to_panel: Singles, rays: Singles) -> tuple[Singles, Singles, Singles, NDArray[np.bool_]]:
    u, v, near = (a * rays[0] + b * rays[1] + c * rays[2] for a, b, c in to_panel)
    ahead = np.maximum(near, np.float32(1e-3))
    u, v = u / ahead, v / ahead
    return u, v, near, (near > 1e-3) & (u >= 0) & (u <= 1) & (v >= 0) & (v <= 1)
