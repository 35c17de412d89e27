"""A part's pose on the table, by intersecting its pixel's ray with the table's plane."""

import math

import numpy as np

from liestream.messages import Array, Intrinsics
from liestream.vision.projection import normalise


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
