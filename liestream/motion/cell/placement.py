"""Places a camera's measurements where and when they truly were, in two steps: the camera's errors, and the arm's."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from liestream.lie import se3, so3
from liestream.messages import Array, JointState, Pose, Sighting
from liestream.motion.cell.calibration import Calibration
from liestream.motion.cell.frame_clock import FrameClock
from liestream.motion.cell.leak import LONGEST_GAP, OFFSET, LeakEstimator, Sample
from liestream.motion.cell.links import DEFLECTIONS, PLAYS, LinkModel
from liestream.motion.cell.optics import shifted, shutter_correction, true_pose
from liestream.motion.pbvs import transform_pose
from liestream.robots.robot import Robot
from liestream.streams.clock import NS, nanoseconds

_SETTLING = 0.25  # s, of each of two stages. Quicker lets backlash excite the loop, and slower is late to remove it.
# Ringing that is only estimated is not taken out exactly, and the rest would keep it going. This share of its recent
# square is therefore stated as variance, so that the predictor smooths more for as long as the links ring.
_DOUBTED = 1.0


class CameraModel:
    """Corrects one camera's measurements in its own frame: their stamps, and what a calibration knows of the optics.

    A rolling shutter is corrected here only if the camera is `fixed`, since otherwise that needs the arm's motion.
    """

    def __init__(self, calibration: Calibration | None, fixed: bool) -> None:
        self._calibration, self._clock = calibration, FrameClock()
        self._readout = calibration.readout if calibration and fixed else 0.0
        self._path: deque[tuple[int, Array]] = deque(maxlen=3)

    def corrected(self, seen: Pose | Sighting) -> Pose | Sighting:
        """One that is not finite is returned as it is, for a later check to refuse."""
        if not math.isfinite(seen.pose.sum()):
            return seen
        stamp, pose = self._clock.corrected(seen.stamp, seen.pose[:3, 3]), seen.pose
        if self._calibration is not None:
            stamp -= nanoseconds(self._calibration.stamp_offset)
            pose = true_pose(pose, seen.points if isinstance(seen, Sighting) else np.zeros((0, 3)), self._calibration)
        if self._readout and isinstance(seen, Sighting):
            pose = shifted(pose, self._readout * shutter_correction(seen) @ self._velocity(stamp, pose[:3, 3]))
        return replace(seen, stamp=stamp, pose=pose)

    def _velocity(self, stamp: int, position: Array) -> Array:
        if self._path and not 0 < stamp - self._path[-1][0] <= LONGEST_GAP * NS:
            self._path.clear()
        self._path.append((stamp, position))
        if len(self._path) < 3:
            return np.zeros(3)
        times, positions = zip(*(((when - stamp) / NS, where) for when, where in self._path), strict=True)
        velocity: Array = np.gradient(positions, times, axis=0, edge_order=2)[-1]
        return velocity


class ArmModel:
    """Transforms measurements by the links' pose at their exposure, as far as `leak` knows it.

    With a `mount`, the camera in the tip frame, they go from the camera frame to the base frame. Without one they go
    from the base frame to the tip frame. The slow part of any backlash that the commands do not make up for is left
    in, as a shift of the target, so that a servo removes it.
    """

    def __init__(self, robot: Robot, mount: Array | None, calibration: Calibration | None) -> None:
        self._robot, self._mount = robot, mount
        self._links = LinkModel(robot.dof, calibration)
        self.leak = LeakEstimator(self._links, calibration)
        self._slow_plays = np.zeros((2, PLAYS.stop, robot.dof))
        self._ringing = np.zeros((6, 6))
        self._recent: list[Sample] = []
        self._rotation = np.eye(3)

    def add(self, reading: JointState) -> None:
        """Takes each joint reading. One must have come before the first measurement."""
        self._links.add(reading)

    def place(self, seen: Pose | Sighting) -> Pose:
        """The measured pose in the other frame, stamped at its exposure."""
        leak = self.leak
        q, terms = leak.joints(seen.stamp)
        frame, jacobian = self._frame_and_jacobian(q, seen.pose)
        placed = transform_pose(frame, seen)
        if not math.isfinite(placed.pose.sum()):
            return placed
        shutter = np.zeros((6, 3))
        if isinstance(seen, Sighting):
            shutter = (frame[:3, :3] @ shutter_correction(seen).reshape(2, 3, 3) @ frame[:3, :3].T).reshape(6, 3)
        last, rotation = self._recent[-1] if self._recent else None, placed.pose[:3, :3]
        elapsed = (seen.stamp - last.stamp) / NS if last else 0.0
        turned = last.coordinates[:3] + so3.log(rotation @ self._rotation.T) if last else np.zeros(3)
        sample = Sample(seen.stamp, np.concatenate([turned, placed.pose[:3, 3]]), q, jacobian, shutter)
        self._recent, self._rotation = [*(self._recent[-2:] if 0 < elapsed <= LONGEST_GAP else ()), sample], rotation
        leak.update(sample)

        slow, share = self._slow_plays, -math.expm1(-max(elapsed, 0.0) / _SETTLING)
        slow[0] += share * (terms[PLAYS] - slow[0])
        slow[1] += share * (slow[0] - slow[1])
        left_in = (leak.values - leak.prior)[PLAYS] @ slow[1]
        step = leak.corrected(self._recent) - sample.coordinates - jacobian @ left_in
        ringing = jacobian @ ((leak.values - leak.prior)[DEFLECTIONS] @ terms[DEFLECTIONS])
        self._ringing += share * (np.outer(ringing, ringing) - self._ringing)
        if (covariance := placed.covariance) is not None:
            covariance = covariance + self._links.rounding * jacobian @ jacobian.T + _DOUBTED * self._ringing
        stamp = seen.stamp - nanoseconds(leak.values[OFFSET])
        return Pose(stamp=stamp, pose=shifted(placed.pose, step), covariance=covariance)

    def _frame_and_jacobian(self, q: Array, pose: Array) -> tuple[Array, Array]:
        """The transform at `q`, and the derivative by `q` of the rotation and the origin of `pose` after it."""
        tip, jacobian = self._robot.pose_and_jacobian(q)
        frame = se3.inverse(tip) if self._mount is None else tip @ self._mount
        x, y, z = (pose if self._mount is None else frame @ pose)[:3, 3] - tip[:3, 3]
        turning, moving = jacobian[:3], jacobian[3:]
        about_target = np.array([turning, moving + np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]]) @ turning])
        return frame, (-frame[:3, :3] @ about_target if self._mount is None else about_target).reshape(6, -1)
