"""Corrects a sighted pose for a wrong focal length, a wrong size of the target, and a rolling shutter.

Each correction moves the target's points in the image, and fits the pose to that by one step of Gauss-Newton.
"""

import numpy as np

from liestream.lie import so3
from liestream.messages import Array, Sighting
from liestream.motion.cell.calibration import Calibration

_TILT_DAMPING = 1e-3  # of the information on roll. A target that faces the camera shows hardly any on its tilt.
_FEWEST_POINTS = 4


def true_pose(reported: Array, points: Array, calibration: Calibration | None) -> Array:
    """The target in the camera frame, from the 4x4 pose that the stated intrinsics and the stated `points` give."""
    if calibration is None:
        return reported
    levers, pose = points @ reported[:3, :3].T, reported.copy()
    pose[2, 3] *= calibration.focal_scale
    if _can_fit(pose, points) and _can_fit(reported, points):
        stated, moved = levers + reported[:3, 3], levers + pose[:3, 3]
        missed = stated[:, :2] / stated[:, 2:] / calibration.focal_scale - moved[:, :2] / moved[:, 2:]
        pose = shifted(pose, _fit(pose, points)[0] @ missed.ravel())
    pose[:3, 3] *= calibration.target_scale
    return pose


def shutter_correction(sighting: Sighting) -> Array:
    """The 6x3 S for which `shifted(pose, readout * S @ velocity)` is the pose at the middle row's exposure.

    The velocity is that of the target's origin, relative to the camera and in its axes.
    """
    if not _can_fit(sighting.pose, sighting.points) or len(sighting.pixels) != len(sighting.points):
        return np.zeros((6, 3))
    inverse, by_position = _fit(sighting.pose, sighting.points)
    rows = np.repeat(sighting.pixels[:, 1] / max(sighting.intrinsics.height - 1, 1) - 0.5, 2)
    correction: Array = np.nan_to_num(-inverse @ (rows[:, None] * by_position))
    return correction


def shifted(pose: Array, step: Array) -> Array:
    """A 4x4 pose turned on the left by the rotation vector `step[:3]`, and its origin moved by `step[3:]`."""
    moved = np.eye(4)
    moved[:3, :3], moved[:3, 3] = so3.exp(step[:3]) @ pose[:3, :3], pose[:3, 3] + step[3:]
    return moved


def _can_fit(pose: Array, points: Array) -> bool:
    """A user's finder may give few points or none."""
    return len(points) >= _FEWEST_POINTS and bool(np.ptp(points) > 0 and (points @ pose[2, :3] + pose[2, 3] > 0).all())


def _fit(pose: Array, points: Array) -> tuple[Array, Array]:
    """The pose's step for a change of the points' rays, 6 x 2N, and the rays' change for a step of its origin."""
    a, b, c = (points @ pose[:3, :3].T).T
    z = c + pose[2, 3]
    x, y, zero = (a + pose[0, 3]) / z, (b + pose[1, 3]) / z, 0 * z
    jacobian = np.array([[-x * b, c + x * a, -b, zero + 1, zero, -x], [-c - y * b, y * a, a, zero, zero + 1, -y]]) / z
    jacobian = jacobian.transpose(2, 0, 1).reshape(-1, 6)
    normal = jacobian.T @ jacobian
    normal += np.diag([_TILT_DAMPING * normal[2, 2]] * 3 + [0.0] * 3) + 1e-12 * np.eye(6)
    return np.linalg.solve(normal, jacobian.T), jacobian[:, 3:]
