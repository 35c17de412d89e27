"""A simulated camera that skips rendering, and its marker: for long runs of tests and benchmarks.

    marker = CornerMarker("36h11", id=3, size=0.06)
    camera = CornerCamera({marker: path}, mount, arm, flaws="webcam")   # as ls.sim.Camera
    ls.graphs.visual_servo(robot, arm, camera, marker=marker, ...)

The corners are projected with all of the camera's flaws, and travel in the first bytes of an image of noise. From there
on the finder is the real one. A recording of such a run replays only with a graph that is given the CornerMarker.
"""

import math

import numpy as np

import liestream as ls
from liestream.sim.shutter import Sweep
from liestream.vision import normalise, project
from liestream.vision.targets.finder import MeasuredPoints, PlanarFinder

# Fitted to the real finder on rendered frames. A corner's deviation in pixels is the hypotenuse of
# SHARP / (the marker's side) and BLURRED * (the streak's length), and more of both through a tone curve and JPEG.
SHARP, BLURRED = 0.5, 0.0007
PROCESSED_SHARP, PROCESSED_BLURRED = 0.7, 0.002
CAUTION = 1.5  # the deviation that the real finder states, over the one that it has
CELLS, SMALLEST_CELL = 8, 1.5  # it loses a marker whose cells have fewer pixels, or fewer than its streak
ROW = 10  # numbers for each marker: its id, its deviation and its corners


class CornerCamera(ls.sim.Camera):
    def open(self):
        super().open()
        self._grain = np.random.default_rng([self._seed, 5])
        self._field = self._grain.integers(118, 124, (self.intrinsics.height + 256, self.intrinsics.width), np.uint8)

    def _image(self, placed):
        rows = [row for target, place in placed if (row := self._measured(target, place)) is not None]
        top = self._grain.integers(256)
        image = self._field[top : top + self.intrinsics.height].copy()
        numbers = np.concatenate([[len(rows)], *rows])
        image.reshape(-1)[: numbers.nbytes] = numbers.view(np.uint8)
        return image

    def _measured(self, target, place):
        lens, poses = self.true_intrinsics, np.array(place.poses if isinstance(place, Sweep) else [place])
        points = target.points @ poses[:, :3, :3].mT + poses[:, None, :3, 3]
        if points[..., 2].min() < 0.01 or poses[0, :3, 2] @ poses[0, :3, 3] >= 0:
            return None
        if np.abs(points[..., :2] / points[..., 2:]).max() > lens.width / lens.fx:  # distortion could fold it back
            return None
        track = project(points.reshape(-1, 3), lens).reshape(len(poses), 4, 2)
        pixels, streak = track[len(track) // 2], 0.0
        if isinstance(place, Sweep):
            for _ in range(3):  # A corner's row says when it is seen, and so where.
                pixels = np.einsum("kn,knd->nd", place.weights(pixels[:, 1]), track)
            streak = np.linalg.norm(track[2] - track[0], axis=1).mean() / (1 + place.readout / (place.exposure or 1e-9))
        side = np.linalg.norm(pixels - np.roll(pixels, 1, axis=0), axis=1).min()
        if pixels.min() < 0 or (pixels > (lens.width - 1, lens.height - 1)).any():
            return None
        if side / CELLS < max(SMALLEST_CELL, streak):
            return None
        sharp, blurred = (PROCESSED_SHARP, PROCESSED_BLURRED) if self._flaws.jpeg else (SHARP, BLURRED)
        deviation = math.hypot(sharp / side, blurred * streak) * max(self._noise / 2, 0.15)
        return np.concatenate([[target.id, deviation], self._grain.normal(pixels, deviation).ravel()])


class CornerMarker(ls.Marker):
    def finder(self):
        return _Finder(self)


class _Finder(PlanarFinder):
    def __init__(self, marker):
        super().__init__(marker.points)
        self._id = marker.id

    def _measure(self, image, intrinsics, near, reference):
        numbers = image.reshape(-1)[: 8 * (1 + 16 * ROW)].view(np.float64)
        count = int(numbers[0]) if numbers[0] in range(17) else 0  # A test may have painted over the image.
        for marker_id, deviation, *pixels in numbers[1 : 1 + count * ROW].reshape(count, ROW):
            if marker_id == self._id:
                variance = (CAUTION * deviation / intrinsics.fx) ** 2
                return MeasuredPoints(normalise(np.reshape(pixels, (4, 2)), intrinsics), variance * np.eye(8))
        return None
