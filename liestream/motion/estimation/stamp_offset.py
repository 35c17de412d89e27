"""Temporal calibration: estimates the offset between a camera's stamps and the arm's, while the arm moves.

A measurement transformed with the joints of the wrong instant is displaced by the offset times the velocity v that the
arm gives it. Fourth differences D remove the target's own smooth motion, which leaves D position = offset * D v. That
is fitted by recursive weighted least squares.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from liestream.messages import Array, JointState, Pose
from liestream.motion.pbvs import transform_pose

_NS = 1e9
_LARGEST = 0.05  # s
_PRIOR_DEVIATION = 0.01  # s, of the prior, whose mean is zero
_HARMLESS = 0.002  # s. A fit below this may be chance, and is faded out.
_MIN_DEVIATION = 0.003  # s. Information beyond this displaces the oldest, so an early wrong fit does not last.
_SAMPLES, _LEAST_GAP, _LONGEST_GAP = 5, 0.06, 0.25  # gaps in s
_DIFFERENCE_STEP = 1e-4  # s
_NOISE_LEARNING_RATE, _LEAST_NOISE = 0.1, 1e-10  # m²
_OUTLIER = 10.0  # a square counts as at most this many usual ones, or one outlier would halt the learning for long


class StampOffsetEstimator:
    """Transforms one camera's measurements into another frame by `frame_at`, the 4x4 transform at a joint state."""

    def __init__(self, frame_at: Callable[[JointState], Array]) -> None:
        self._frame_at = frame_at
        self._recent: deque[Array] = deque(maxlen=_SAMPLES)  # time, position, velocity
        self._noise: float | None = None
        self._fit, self._information = 0.0, _PRIOR_DEVIATION**-2

    @property
    def seconds(self) -> float:
        """The stamp less the true time of the exposure. It is 0 until the arm has moved."""
        return self._fit**3 / (self._fit**2 + _HARMLESS**2)

    def place(self, seen: Pose, joints: JointState) -> Pose:
        """`seen` in the other frame and stamped at its true exposure, given the `joints` at its own stamp."""

        def frame(later: float) -> Array:
            return self._frame_at(replace(joints, q=joints.q + later * joints.dq))

        here, ahead = ((frame(later) @ seen.pose[:, 3])[:3] for later in (0.0, _DIFFERENCE_STEP))
        self._update(np.array([seen.stamp / _NS, *here, *(ahead - here) / _DIFFERENCE_STEP]))
        return transform_pose(frame(-self.seconds), replace(seen, stamp=seen.stamp - round(self.seconds * _NS)))

    def _update(self, sample: Array) -> None:
        gap = sample[0] - self._recent[-1][0] if self._recent else _LEAST_GAP
        if gap < _LEAST_GAP or not np.isfinite(sample).all():
            return
        if gap > _LONGEST_GAP:
            self._recent.clear()
        self._recent.append(sample)
        if len(self._recent) < _SAMPLES:
            return
        rows = np.array(self._recent)
        divided = 1 / (rows[:, :1] - rows[:, 0] + np.eye(_SAMPLES)).prod(axis=1)
        position, velocity = (divided / np.linalg.norm(divided) @ rows[:, 1:]).reshape(2, 3)
        residual = position - self._fit * velocity
        square = float(residual @ residual)
        noise = square if self._noise is None else self._noise
        self._noise = noise + _NOISE_LEARNING_RATE * (min(square, _OUTLIER * noise + _LEAST_NOISE) - noise)
        weight = 1 / (self._noise + square + _LEAST_NOISE)  # so an outlier or a jolt of the target counts for little
        information = weight * float(velocity @ velocity)
        if information < _LARGEST**-2:  # so slight a motion may be the servo's response to this very noise
            return
        self._information = min(self._information, _MIN_DEVIATION**-2) + information
        step = weight * float(velocity @ residual) / self._information
        self._fit = min(max(self._fit + step, -_LARGEST), _LARGEST)
