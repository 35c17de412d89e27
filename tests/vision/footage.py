"""Reads the real images, for the tests and the benchmark."""

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from liestream.lie import se3
from liestream.messages import Frame, Intrinsics
from liestream.vision import Marker
from tests.data import shared, visp

FRANKA_TAG = Marker("36h11", id=10, size=0.048)


def uncalibrated(path, focal=600):
    image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    height, width = image.shape
    camera = Intrinsics(width=width, height=height, fx=focal, fy=focal, cx=(width - 1) / 2, cy=(height - 1) / 2)
    return Frame(stamp=0, image=image, intrinsics=camera)


def plate_frames():
    return [uncalibrated(path) for path in sorted(visp("mire-2").glob("*.pgm"))]


def reference_corners():
    """The corners of AprilTag.pgm by id, in our order and with whole numbers at pixel centres."""
    words = np.array(visp("AprilTag/ground_truth_detection.txt").read_text().split()).reshape(-1, 9)
    # The file has row before column, runs the other way round, and has whole numbers at pixel corners.
    return {int(row[0].split("_")[-1]): row[1:].astype(float).reshape(4, 2)[[1, 0, 3, 2], ::-1] - 0.5 for row in words}


def franka_frames():
    camera = Intrinsics(width=640, height=480, fx=607.5931, fy=607.5750, cx=323.4628, cy=243.2553)
    images = (cv2.imread(str(shared(f"franka-tag/franka_image-{i}.png"))) for i in range(1, 9))
    return [Frame(stamp=0, image=image, intrinsics=camera) for image in images]


def franka_scatter(tags_in_camera):
    """The root mean square distance (m) of the tag's positions in the tip frame from their mean, and the camera."""
    rows = np.loadtxt(shared("franka-tag/tip.csv"), delimiter=",", skiprows=1)
    tips_from_base = np.linalg.inv([se3.pose(row[:3], Rotation.from_quat(row[3:]).as_rotvec()) for row in rows])

    def offsets(camera):
        positions = (tips_from_base @ se3.pose(camera[:3], camera[3:]) @ np.array(tags_in_camera))[:, :3, 3]
        return (positions - positions.mean(axis=0)).ravel()

    starts = Rotation.create_group("T").as_rotvec()
    best = min((least_squares(offsets, [1, 0, 0.5, *start]) for start in starts[::2]), key=lambda fit: fit.cost)
    return np.sqrt(2 * best.cost / len(rows)), best.x[:3]
