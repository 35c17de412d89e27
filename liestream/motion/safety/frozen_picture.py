"""Notices a target that keeps its place in the picture while the arm moves.

That is what a frozen picture shows, but also what perfect tracking of a conveyor does. To tell them apart the arm is
nudged sideways by a few times the camera's noise, typically a tenth of a millimetre. Only a live picture shows that.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from liestream.messages import Array
from liestream.motion.safety.glimpse import Glimpse

_BUFFERS = 8  # the most frames that a driver is expected to cycle through
_NEW = 5.0  # standard deviations. Two measurements of one picture seldom differ by more.
_LEAST_SIGMA = 1.5e-5  # of the distance, and in radians: a hundredth of a pixel
_ABRUPT = 10.0  # times less change than before. Tracking does not become so much better from one frame to the next.
_NUDGES = (12.0, 80.0)  # standard deviations. The tracking error's own drift may happen to hide the first.
_NUDGE_SHOWS = 0.15  # s, by which even a slow arm has gone a part of the way
_MOST_NUDGE = 0.01  # m
_IDENTITY = np.eye(3)
_GOLDEN_ANGLE = 2.4  # between nudges, so that none leads to a place where the target has just been
_FRAMES, _SECONDS = 2, 0.09  # Less may be a driver that fills its frame rate with copies.
_STIRRED, _MOVED = 0.005, 0.015  # m


class FrozenPicture:
    """A sighting is *new* unless it is within the noise of the last new one, or of one of the few before that."""

    def __init__(self, backlash: float) -> None:
        self._backlash = backlash
        self._recent: deque[Array] = deque(maxlen=_BUFFERS)
        self._changes: deque[float] = deque(maxlen=_BUFFERS)
        self._known = np.empty((0, 12))
        self._first: Glimpse | None = None
        self._before = self._lasted = self._joint_moved = self._nudged = self._direction = 0.0
        self._repeats = self._new = self._nudges = 0
        self.moved = 0.0  # metres, by the arm since the last new sighting
        self.nudge: Array | None = None  # metres in the camera frame, by which the arm is to be shifted

    @property
    def lagging(self) -> bool:
        """Whether the arm has moved noticeably since the picture last changed, if only within its backlash."""
        return self._repeats >= _FRAMES and self._lasted > _SECONDS and self.moved > _STIRRED

    @property
    def stuck(self) -> bool:
        """Whether it has moved by more than backlash explains."""
        return self.lagging and self.moved > _MOVED and self._joint_moved > 3 * self._backlash

    @property
    def suspect(self) -> bool:
        """Whether it is `stuck`, and good tracking does not explain that."""
        return self.stuck and (self._nudges > len(_NUDGES) or _ABRUPT * self._change < self._before)

    @property
    def repeats(self) -> bool:
        """Whether it is the picture that has stopped. Otherwise a live camera may look at a target that is still."""
        return self._new > _BUFFERS or self._change < 2 / _ABRUPT

    @property
    def _change(self) -> float:
        """The usual change of the latest sightings that were not new, in standard deviations."""
        return median(list(self._changes)[-self._repeats :])

    def add(self, glimpse: Glimpse, covariance: Array, now: float) -> None:
        """Takes in a glimpse that arrives at the time `now`, and its sighting's covariance."""
        target = glimpse.target
        spread = covariance[3:, 3:] + (_LEAST_SIGMA * max(math.hypot(*target[:3, 3].tolist()), 1e-3)) ** 2 * _IDENTITY
        pose = np.concatenate([target[:3, 3], target[:3, :3].ravel()])
        change = math.inf
        if len(self._known):
            offsets = self._known - pose
            shifts = (offsets[:, :3] @ np.linalg.inv(spread) * offsets[:, :3]).sum(axis=1)
            turns = np.square(offsets[:, 3:]).sum(axis=1) / (2 * covariance[:3, :3].trace() + _LEAST_SIGMA**2)
            change = math.sqrt(max(float((shifts + turns).min()), 0.0))
        self._recent.append(pose)
        if self._first is None or not change < _NEW:
            self._first, self._known, self._new = glimpse, np.array(self._recent), self._new + 1
            self._before = median(self._changes) if self._changes else 0.0
            self._joint_moved = self.moved = 0.0
            self._repeats, self._nudges, self.nudge = 0, 0, None
        else:
            self._repeats += 1
            self._lasted = glimpse.time - self._first.time
            self.moved = max(self.moved, glimpse.moved_since(self._first))
            self._joint_moved = max(self._joint_moved, float(np.abs(glimpse.q - self._first.q).max()))
            if self.lagging and glimpse.time > (self._nudged + _NUDGE_SHOWS if self._nudges else 0.0):
                self._nudge_again(spread, now)
        if change < math.inf:
            self._changes.append(change)

    def _nudge_again(self, spread: Array, now: float) -> None:
        if self._nudges < len(_NUDGES):
            self._nudged, self._direction = now, self._direction + _GOLDEN_ANGLE
            across = np.array([math.cos(self._direction), math.sin(self._direction), 0.0])
            self.nudge = (
                min(_NUDGES[self._nudges] / math.sqrt(across @ np.linalg.solve(spread, across)), _MOST_NUDGE) * across
            )
        self._nudges += 1
