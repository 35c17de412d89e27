"""The image-based servo law, which steers by where a target's points are in the image."""

from __future__ import annotations

import math

import numpy as np

from liestream.lie import se3
from liestream.messages import Array, Sighting
from liestream.vision.projection import normalise

_WIDEST_TURN = math.pi / 2


def interaction(rays: Array, depths: Array) -> Array:
    """2N x 6: how N undistorted image points (x/z, y/z) at these depths move with the camera's own twist."""
    x, y, nearness, zero = rays[:, 0], rays[:, 1], 1 / depths, np.zeros(len(rays))
    across = [x * y, -1 - x * x, y, -nearness, zero, x * nearness]
    down = [1 + y * y, -x * y, -x, zero, -nearness, y * nearness]
    return np.array([across, down]).transpose(2, 0, 1).reshape(-1, 6)


def implied_pose(sighting: Sighting, goal: Array) -> Array:
    """The target's pose in the camera, as the image's error from its picture at the pose `goal` implies it.

    A camera that makes this pose equal `goal` takes the image-based step. That step uses the mean of the interaction
    matrices here and at the goal, which is right to second order. It fails towards half a turn, so beyond a quarter
    turn the measured pose stands in.
    """
    if np.linalg.norm(se3.log(sighting.pose @ se3.inverse(goal))[:3]) > _WIDEST_TURN:
        return sighting.pose
    here, there = (sighting.points @ pose[:3, :3].T + pose[:3, 3] for pose in (sighting.pose, goal))
    rays, wanted = normalise(sighting.pixels, sighting.intrinsics), there[:, :2] / there[:, 2:]
    matrix = (interaction(rays, here[:, 2]) + interaction(wanted, there[:, 2])) / 2
    step = np.linalg.lstsq(matrix, (wanted - rays).ravel(), rcond=None)[0]
    return se3.exp(step) @ goal
