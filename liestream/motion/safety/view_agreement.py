"""Checks a fixed camera against a wrist camera that sees the same target.

The arm's motion does not change a fixed camera's picture of a free target, so it cannot test that camera's mount.
"""

import math

import numpy as np

from liestream.errors import Fault
from liestream.lie import so3
from liestream.messages import Array
from liestream.motion.safety import loop_causes

_TOLERANCE, _TOLERANCE_PER_METRE = 0.05, 0.1  # m. Late stamps, a mount off by degrees, a focal length by some percent.
_FASTEST, _LONGEST_GAP, _PATIENCE = 1.0, 0.2, 0.25  # the target's m/s; s between two sightings; s
_ALIGNED, _UNMOVED = math.radians(25), 0.005  # rad, and a share of the distance


class ViewAgreement:
    """Each camera's view is its 4x4 pose in the base frame, and the target's in the camera frame. Times are seconds."""

    def __init__(self, wrist: str, fixed: str) -> None:
        self._wrist_name, self._fixed_name = wrist, fixed
        self._wrist: tuple[float, Array, Array] | None = None
        self._agreed: Array | None = None
        self._since: float | None = None

    def see_from_wrist(self, time: float, camera: Array, target: Array) -> None:
        """Takes in the wrist camera's view."""
        self._wrist = time, camera, target

    def agrees(self, time: float, camera: Array, target: Array) -> bool:
        """Whether the fixed camera's view may be used. Raises a Fault once it has disagreed for a while."""
        if self._wrist is None or (gap := abs(time - self._wrist[0])) > _LONGEST_GAP:
            self._since = None
            return True
        _, other_camera, other_target = self._wrist
        here, there = camera @ target, other_camera @ other_target
        apart = math.dist(here[:3, 3], there[:3, 3])
        distances = math.hypot(*target[:3, 3]) + math.hypot(*other_target[:3, 3])
        if apart <= _TOLERANCE + _TOLERANCE_PER_METRE * distances + _FASTEST * gap:
            self._agreed, self._since = target[:3, 3], None
            return True
        self._since = time if self._since is None else self._since
        if time < self._since + _PATIENCE:
            return False
        if self._agreed is not None and math.dist(self._agreed, target[:3, 3]) < _UNMOVED * target[2, 3]:
            raise Fault(loop_causes.left_behind(self._fixed_name, self._wrist_name, apart))
        angle = math.hypot(*so3.log(here[:3, :3] @ there[:3, :3].T))
        # With the true size the two lines of sight would end in one point: scale * baseline = sight.
        baseline = (other_camera - camera)[:3, 3]
        sight = (here - there)[:3, 3] + baseline
        scale = float(sight @ baseline) / max(float(baseline @ baseline), 1e-9)
        if (
            angle < _ALIGNED
            and scale > 0
            and np.linalg.norm(sight - scale * baseline) < _TOLERANCE_PER_METRE * distances
        ):
            raise Fault(loop_causes.wrong_size(scale, f"{self._wrist_name} and {self._fixed_name} would then agree"))
        raise Fault(loop_causes.disagreeing(self._wrist_name, self._fixed_name, apart, angle))
