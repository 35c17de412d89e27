"""Rendered views with known poses, for the tests and the benchmark."""

import cv2
import numpy as np

from liestream.lie import se3, so3
from liestream.messages import Frame, Intrinsics

CAMERA = Intrinsics(width=640, height=480, fx=610, fy=608, cx=317, cy=243, distortion=(-0.12, 0.05, 0.001, -0.0005, 0))


def facing(distance, tilt=0.0, spin=0.0, x=0.0, y=0.0):
    """A target before the camera, upright and square on but for the given angles."""
    return se3.pose((x, y, distance), (np.pi - tilt, 0, 0)) @ se3.pose((0, 0, 0), (0, 0, spin))


def jittered(pose, count, seed=0):
    """Nearby poses, so that edges fall on every part of a pixel."""
    shifts = np.random.default_rng(seed).uniform(-0.005, 0.005, (count, 3)) * pose[2, 3]
    return [se3.pose(shift, (0, 0, 0)) @ pose for shift in shifts]


def frame(image, intrinsics=CAMERA):
    return Frame(stamp=0, image=image, intrinsics=intrinsics)


def view(renderer, target, pose):
    return frame(renderer.draw([(target, pose)]), renderer.intrinsics)


def projected(points, pose):
    """Pixels by OpenCV's lens model."""
    rotation, lens = cv2.Rodrigues(pose[:3, :3])[0], np.array(CAMERA.distortion)
    return cv2.projectPoints(points, rotation, pose[:3, 3], CAMERA.matrix, lens)[0].reshape(-1, 2)


def photographed(codes, marker_id, size, pose):
    """A marker drawn without our renderer: OpenCV's picture of it, as a cloud of points binned into pixels."""
    dictionary = cv2.aruco.getPredefinedDictionary(codes)
    cell = 48
    side = cell * (dictionary.markerSize + 2)
    picture = np.pad(cv2.aruco.generateImageMarker(dictionary, marker_id, side), 2 * cell, constant_values=255)
    down, right = (np.indices(picture.shape).reshape(2, -1) - (len(picture) - 1) / 2) * size / side
    column, row = np.rint(projected(np.column_stack([right, -down, 0 * down]), pose)).astype(int).T
    total, count = np.zeros((2, CAMERA.height, CAMERA.width))
    np.add.at(total, (row, column), 30 + 0.7 * picture.ravel())
    np.add.at(count, (row, column), 1)
    return cv2.GaussianBlur(np.where(count, total / np.maximum(count, 1), 120), (0, 0), 0.7).round().astype(np.uint8)


def smeared(image, pixels):
    """Motion blur along the rows, over an odd number of pixels."""
    return cv2.blur(image, (pixels, 1))


def error(pose, truth):
    """In the convention of a Sighting's covariance."""
    return np.concatenate([so3.log(pose[:3, :3] @ truth[:3, :3].T), pose[:3, 3] - truth[:3, 3]])


def follow(renderer, target, poses):
    """The errors, and their squared Mahalanobis lengths, of one finder that must see every pose."""
    finder, errors, lengths = target.finder(), [], []
    for pose in poses:
        sighting = finder.find(view(renderer, target, pose))
        assert sighting is not None
        errors.append(error(sighting.pose, pose))
        lengths.append(errors[-1] @ np.linalg.solve(sighting.covariance, errors[-1]))
    return np.array(errors), np.array(lengths)
