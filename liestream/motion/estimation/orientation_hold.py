"""Holds a target's orientation still within what its camera can resolve.

A flat target that faces the camera shows its tilt poorly, and the error is not noise that averages out: it depends on
how the edges fall on the pixels. A servo that chased it would swing the tool about the target. Along each principal
axis of the stated covariance, with standard deviation s, the held orientation therefore moves

    by the excess of the difference over 4 s (a play operator), and by the rest at the rate (s0 / s)^4 per second.
"""

from dataclasses import replace

import numpy as np

from liestream.lie import so3
from liestream.messages import Array, Pose
from liestream.streams.clock import NS

_DEVIATIONS = 4.0
# rad, which swings a tool at half a metre by 6 mm. The steep law leaves better measurements as they are.
_TOLERABLE = 0.0125
_MEMORY = 0.5  # s, over which the covariance is averaged, since one that happens to be small is not to be believed


class OrientationHold:
    """Takes the successive poses of one target in a frame in which it may stand still."""

    def __init__(self) -> None:
        self._last: Pose | None = None
        self._covariance = np.zeros((3, 3))

    def steadied(self, measured: Pose, expected: Array | None = None) -> Pose:
        """The first pose takes the 3x3 orientation `expected` along the axes on which it cannot tell the two apart."""
        last, self._last = self._last, None
        if measured.covariance is None or not np.isfinite(measured.pose.sum() + measured.covariance.sum()):
            return measured
        elapsed = max(measured.stamp - last.stamp, 0) / NS if last else 0.0
        kept = np.exp(-elapsed / _MEMORY) if last else 0.0
        self._covariance = kept * self._covariance + (1 - kept) * measured.covariance[:3, :3]
        variances, axes = np.linalg.eigh(self._covariance)
        deviations = np.sqrt(np.maximum(variances, 1e-12))
        held = last.pose[:3, :3] if last else measured.pose[:3, :3] if expected is None else expected
        gap, band = so3.log(held @ measured.pose[:3, :3].T) @ axes, _DEVIATIONS * deviations
        gap = np.clip(gap, -band, band) if last else gap * (np.abs(gap) < band)
        pose = measured.pose.copy()
        pose[:3, :3] = so3.exp(axes @ (gap * np.exp(-elapsed * (_TOLERABLE / deviations) ** 4))) @ pose[:3, :3]
        self._last = replace(measured, pose=pose)
        return self._last
