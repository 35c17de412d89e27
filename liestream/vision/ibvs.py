"""The control law of image-based visual servoing (IBVS)."""

import math

import numpy as np

from liestream.lie import se3
from liestream.messages import Array, Sighting
from liestream.vision.projection import normalise

_WIDEST_TURN = math.pi / 2


def interaction_matrix(rays: Array, inverse_depth: Array) -> Array:
    """The 2N x 6 interaction matrix L of N points, given 1 / z: d(rays)/dt = L v, for the camera's twist v."""
    (x, y), zero = rays.T, np.zeros(len(rays))
    across = [x * y, -1 - x * x, y, -inverse_depth, zero, x * inverse_depth]
    down = [1 + y * y, -x * y, -x, zero, -inverse_depth, y * inverse_depth]
    return np.array([across, down]).transpose(2, 0, 1).reshape(-1, 6)


def implied_pose(sighting: Sighting, goal: Array) -> Array:
    """The target's pose in the camera frame for which a PBVS step towards `goal` is the IBVS step.

        pose = exp(v) goal,    v = pinv((L + L*) / 2) (s* - s)

    s and L are the measured rays and their interaction matrix, and s* and L* those at the goal. The mean is accurate
    to second order (Malis, ICRA 2004; Chaumette and Hutchinson, Visual Servo Control I, 2006). It fails towards half a
    turn, so beyond a quarter turn the measured pose is returned, as it is for fewer than four points.
    """
    if len(sighting.points) < 4 or np.linalg.norm(se3.log(sighting.pose @ se3.inverse(goal))[:3]) > _WIDEST_TURN:
        return sighting.pose
    current, desired = (sighting.points @ pose[:3, :3].T + pose[:3, 3] for pose in (sighting.pose, goal))
    rays, wanted = normalise(sighting.pixels, sighting.intrinsics), desired[:, :2] / desired[:, 2:]
    matrix = (interaction_matrix(rays, 1 / current[:, 2]) + interaction_matrix(wanted, 1 / desired[:, 2])) / 2
    step = np.linalg.lstsq(matrix, (wanted - rays).ravel(), rcond=None)[0]
    return se3.exp(step) @ goal
