"""Notices a target that keeps its place in the picture while the arm moves.

That is what a frozen picture shows, but also what perfect tracking of a conveyor does. To tell them apart the arm is
nudged sideways by a few times the camera's noise, typically under a tenth of a millimetre. A live picture shows that.
"""

import math
from collections import deque

import numpy as np

from liestream.messages import Array
from liestream.motion.safety.glimpse import Glimpse

_BUFFERS = 8  # the most frames that a driver is expected to cycle through
_FRAMES, _SECONDS = 2, 0.09  # Fewer repeats may be a driver that fills its frame rate with copies.
_STIRRED, _MOVED, _BACKLASHES = 0.005, 0.015, 3.0  # m, m, and a joint's motion over its backlash
_LEAST_SIGMA = 1.5e-5  # of the distance, and in radians: a hundredth of a pixel
_NEW, _EXACT = 5.0, 0.1  # standard deviations. One scene seldom measures further apart, or one image.
_ABRUPT = 10.0  # times less change than before. Tracking does not become so much better from one frame to the next.
_NUDGES = (12.0, 80.0)  # standard deviations. The tracking error's own drift may happen to hide the first.
_MOST_NUDGE = 0.01  # m
_NUDGE_SHOWS = 0.15  # s, by which even a slow arm has gone a part of the way
_GOLDEN_ANGLE = 2.4  # rad between nudges, so that none leads to a place where the target has just been
_IDENTITY = np.eye(3)


class FrozenPicture:
    """A sighting is *new* unless it is within the noise of the last new one, or of one of the few before that.

    Its *change* is its distance from the nearest of the last few sightings, new or not, in standard deviations.
    """

    def __init__(self, backlash: float) -> None:
        self._backlash = backlash
        self._recent = self._known = np.empty((0, 12))
        self._changes: deque[float] = deque(maxlen=3 * _BUFFERS)
        self._new: Glimpse | None = None
        self._usual_change = self._lasted = self._joint_moved = self._nudged = self._direction = 0.0
        self._repeats = self._news = self._nudges = 0
        self.moved = 0.0  # metres, by the arm since the last new sighting
        self.nudge: Array | None = None  # metres in the camera frame, by which the arm is to be shifted

    @property
    def lagging(self) -> bool:
        """Whether the arm has moved noticeably since the picture last did, if only within its backlash."""
        return self._repeats >= _FRAMES and self._lasted > _SECONDS and self.moved > _STIRRED

    @property
    def stuck(self) -> bool:
        """Whether it has moved by more than backlash explains."""
        return self.lagging and self.moved > _MOVED and self._joint_moved > _BACKLASHES * self._backlash

    @property
    def suspect(self) -> bool:
        """Whether it is `stuck`, and good tracking does not explain that."""
        return self.stuck and (self._nudges > len(_NUDGES) or _ABRUPT * self._latest_change < self._usual_change)

    @property
    def has_stopped(self) -> bool:
        """Whether a stuck picture once moved, or has no noise. If not, a live camera may see a still scene."""
        return self._news > _BUFFERS or sorted(self._changes)[len(self._changes) // 2] < _EXACT

    @property
    def _latest_change(self) -> float:
        return max(list(self._changes)[-_FRAMES:])

    def add(self, glimpse: Glimpse, covariance: Array, now: float) -> None:
        """Takes in a glimpse that arrives at the time `now`, and its sighting's covariance."""
        place = glimpse.target[:3, 3]
        least = _LEAST_SIGMA * max(math.hypot(*place.tolist()), 1e-3)
        precision = np.asarray(np.linalg.inv(covariance[3:, 3:] + least**2 * _IDENTITY), np.float64)
        pose = np.concatenate([place, glimpse.target[:3, :3].ravel()])
        offsets = np.concatenate([self._recent, self._known]) - pose
        shifts = (offsets[:, :3] @ precision * offsets[:, :3]).sum(axis=1)
        turns = np.square(offsets[:, 3:]).sum(axis=1) / (2 * glimpse.stated[0] ** 2 + _LEAST_SIGMA**2)
        distances, count = np.sqrt(np.abs(shifts + turns)).tolist(), len(self._recent)
        self._recent = np.concatenate([self._recent[1 - _BUFFERS :], pose[None]])
        if count:
            self._changes.append(min(distances[:count]))
        if self._new is None or min(distances[count:]) > _NEW:
            self._new, self._known, self._news = glimpse, self._recent, self._news + 1
            self._usual_change = (
                min(sorted(self._changes)[len(self._changes) // 4], self._latest_change) if count else 0.0
            )
            self._repeats, self._nudges, self._joint_moved, self.moved, self.nudge = 0, 0, 0.0, 0.0, None
            return
        self._repeats, self._lasted = self._repeats + 1, glimpse.time - self._new.time
        self.moved = max(self.moved, glimpse.moved_since(self._new))
        self._joint_moved = max(self._joint_moved, float(np.abs(glimpse.q - self._new.q).max()))
        if self.lagging and (not self._nudges or glimpse.time > self._nudged + _NUDGE_SHOWS):
            self._nudge_again(precision, now)

    def _nudge_again(self, precision: Array, now: float) -> None:
        if self._nudges < len(_NUDGES):
            self._nudged, self._direction = now, self._direction + _GOLDEN_ANGLE
            across = np.array([math.cos(self._direction), math.sin(self._direction), 0.0])
            self.nudge = min(_NUDGES[self._nudges] / math.sqrt(across @ precision @ across), _MOST_NUDGE) * across
        self._nudges += 1
