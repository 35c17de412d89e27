"""The data of a hand-eye calibration, which solves A_i X B_i = Z over the views i.

B is the target in the camera frame, and X the camera's *mount*. For eye-in-hand, the *carrier* A is the tip in the
base frame, and the *anchor* Z is the target in the base frame. For eye-to-hand, tip and base change places.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from liestream.lie import se3
from liestream.messages import Array

Mask = NDArray[np.bool_]

_GAP = 5  # times the usual interval: the motion within a longer one is unknown


class PoseTrack:
    """Interpolates poses between their times, which are in seconds and rising."""

    def __init__(self, times: Array, poses: Array) -> None:
        self.times, self.poses = times, poses
        self._intervals = np.diff(times)
        self._longest = max(_GAP * float(np.median(self._intervals)), 0.1)

    def at(self, times: Array) -> Array:
        """N x 4 x 4. Beyond the ends it holds the first or the last pose."""
        row = self._rows(times)
        fraction = np.clip((times - self.times[row]) / self._intervals[row], 0, 1)
        return se3.interpolate(self.poses[row], self.poses[row + 1], fraction)

    def covers(self, times: Array) -> Mask:
        """Which times are neither beyond the ends nor in a gap."""
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        return np.asarray(inside & (self._intervals[self._rows(times)] <= self._longest))

    def _rows(self, times: Array) -> NDArray[np.intp]:
        return np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)


@dataclass(frozen=True, eq=False)
class Corners:
    """A target's P x 3 `points`, and their N x P x 2 undistorted x/z and y/z, which `focal` turns into pixels."""

    points: Array
    rays: Array
    focal: float


@dataclass(frozen=True, eq=False)
class Views:
    """N poses of the target in the camera, and their `times` on the `track` of the carrier.

    Unless `timed`, the times are the track's own row numbers, and there is no delay to find.
    """

    track: PoseTrack
    times: Array
    targets: Array
    timed: bool
    corners: Corners | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: NDArray[Any]) -> Self:
        corners = self.corners and replace(self.corners, rays=self.corners.rays[which])
        return replace(self, times=self.times[which], targets=self.targets[which], corners=corners)

    def thinned(self, most: int) -> Self:
        """At most `most` views, evenly spread."""
        return self if len(self) <= most else self[np.linspace(0, len(self) - 1, most).astype(int)]

    def covered(self, delay: float) -> Mask:
        """The views for which the carrier is known."""
        return self.track.covers(self.times - delay) if self.timed else np.ones(len(self), dtype=bool)

    def carriers(self, delay: float) -> Array:
        """The carrier at each exposure, which was `delay` seconds before its stamp."""
        return self.track.at(self.times - delay) if self.timed else self.track.poses[self.times.astype(int)]


@dataclass(frozen=True, eq=False)
class Fit:
    """The unknowns: X, Z, and the seconds by which the camera's stamps are late."""

    mount: Array
    anchor: Array
    delay: float = 0.0

    def expected(self, carriers: Array) -> Array:
        """The predicted B, which is inv(A X) Z."""
        return se3.inverse(carriers @ self.mount) @ self.anchor


def pose_distances(expected: Array, seen: Array) -> tuple[Array, Array]:
    """The distances (m) and angles (rad) between two stacks of poses."""
    chord = np.linalg.norm(expected[:, :3, :3] - seen[:, :3, :3], axis=(1, 2)) / np.sqrt(8)
    return np.linalg.norm(expected[:, :3, 3] - seen[:, :3, 3], axis=1), 2 * np.arcsin(np.minimum(chord, 1))
