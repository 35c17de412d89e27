"""Homographies between planes. Each function takes one 3x3 matrix or a batch."""

import cv2
import numpy as np

from liestream.messages import Array


def fit(source: Array, target: Array) -> Array:
    """The homography H that maps four or more points p (N x 2) to their targets q (... x N x 2).

    The direct linear transform: least squares of q x (H p) = 0 on centred points, with H[2, 2] = 1.
    Hartley and Zisserman, Multiple View Geometry in Computer Vision, chapter 4.
    """
    if target.shape == (4, 2):  # far quicker, and good to seven digits
        return np.asarray(cv2.getPerspectiveTransform(source.astype(np.float32), target.astype(np.float32)), np.float64)
    middle, spread = source.mean(axis=0), source.std(axis=0).max()
    to_unit = np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, spread]]) / spread
    unit = np.column_stack([(source - middle) / spread, np.ones(len(source))])
    centre = target.mean(axis=-2, keepdims=True)
    offsets = target - centre
    rows = np.zeros((*target.shape, 9))
    rows[..., 0, 0:3] = rows[..., 1, 3:6] = unit
    rows[..., 6:9] = -offsets[..., None] * unit[:, None]
    rows = rows.reshape(*target.shape[:-2], 2 * len(source), 9)
    normal = rows.mT @ rows
    # The tiny ridge gives degenerate points a useless answer where they would raise.
    entries = np.linalg.solve(normal[..., :8, :8] + 1e-18 * np.eye(8), -normal[..., :8, 8:])[..., 0]
    matrix = np.concatenate([entries, np.ones_like(entries[..., :1])], axis=-1).reshape(*entries.shape[:-1], 3, 3)
    matrix[..., :2, :] += centre.mT * matrix[..., 2:, :]
    return np.asarray(matrix @ to_unit)


def inverse(matrix: Array) -> Array:
    """The inverse homography."""
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


def apply(matrix: Array, points: Array) -> Array:
    """The images of N x 2 points."""
    mapped = points @ matrix[..., :2].mT + matrix[..., None, :, 2]
    return mapped[..., :2] / mapped[..., 2:]


def jacobians(matrix: Array, points: Array) -> Array:
    """The 2x2 Jacobian of the map at each of N x 2 points."""
    mapped = points @ matrix[..., :2].mT + matrix[..., None, :, 2]
    depth = mapped[..., 2:, None]
    return (matrix[..., None, :2, :2] - mapped[..., :2, None] / depth * matrix[..., None, 2:, :2]) / depth
