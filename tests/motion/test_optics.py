import cv2
import numpy as np
import pytest

import liestream as ls
from liestream.lie import se3
from liestream.motion.cell.optics import true_pose
from liestream.motion.cell.placement import CameraModel
from tests.bench import MARKER, apart
from tests.motion.bench import ns

LENS = ls.Intrinsics(width=640, height=480, fx=600, fy=600, cx=319.5, cy=239.5)
TRUTH = se3.pose((0.04, -0.03, 0.3), (np.pi - 0.5, 0.2, 0.1))


def pixels_of(pose, points):
    return cv2.projectPoints(points, cv2.Rodrigues(pose[:3, :3])[0], pose[:3, 3], LENS.matrix, None)[0].reshape(-1, 2)


def solved(pixels, matrix=LENS.matrix):
    _, turn, place = cv2.solvePnP(MARKER.points, pixels, matrix, None)
    return se3.pose(place.ravel(), turn.ravel())


def test_a_wrong_focal_length_and_size_are_undone():
    reported = solved(pixels_of(TRUTH, 0.9 * MARKER.points), LENS.matrix * [[1.04, 1, 1], [1, 1.04, 1], [1, 1, 1]])
    cell = ls.Calibration(mount=np.eye(4), focal_scale=1 / 1.04, target_scale=0.9)
    assert apart(reported, TRUTH)[0] > 40
    assert apart(true_pose(reported, MARKER.points, cell), TRUTH) == pytest.approx((0, 0), abs=0.1)


def test_a_fixed_cameras_rolling_shutter_and_late_stamps_are_undone():
    model = CameraModel(ls.Calibration(mount=np.eye(4), fixed=True, readout=0.03, stamp_offset=0.02), fixed=True)

    def pose(t):
        return se3.pose((0.2 * t, 0.3 * t, 0)) @ TRUTH

    for exposure in np.arange(-3, 1) / 30:
        pixels = pixels_of(pose(exposure), MARKER.points)
        for _ in range(4):
            instants = exposure + 0.03 * (pixels[:, 1] / 479 - 0.5)
            pixels = np.array([pixels_of(pose(t), MARKER.points)[corner] for corner, t in enumerate(instants)])
        fields = {"covariance": np.eye(6), "pixels": pixels, "points": MARKER.points, "intrinsics": LENS}
        seen = ls.Sighting(stamp=ns(1.02 + exposure), pose=solved(pixels), **fields)
        corrected = model.corrected(seen)
    assert corrected.stamp == ns(1)
    assert np.all(np.array(apart(corrected.pose, TRUTH)) < np.array(apart(seen.pose, TRUTH)) / 5)
