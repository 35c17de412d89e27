"""Estimates how a target moves from late and noisy sightings, and predicts where it is now."""

from __future__ import annotations

from collections import deque
from statistics import median, median_low

import numpy as np

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Array, MovingPose, Pose
from liestream.motion.estimation.kalman_bank import FilterBank
from liestream.motion.estimation.model_weights import Weights
from liestream.motion.estimation.outlier_gate import Gate, Verdict

_NS = 1e9
_COAST = 0.3  # seconds beyond the time when the next sighting was due
_LONGEST_TRUST = 0.55  # seconds after the exposure; only a camera too slow for it gets more
_FIRST_PERIOD = 0.1  # seconds, until two sightings tell
_LONGEST_PERIOD = 0.25  # seconds; rare glimpses of a hidden target must not pass for a slow camera
_DOWNSTREAM = 0.05  # seconds that a controller and an arm add to the horizon
_FARTHEST_BACK = 0.2  # seconds; damped motion grows without bound when run backwards
_TIMINGS = 9
_NOISE_LEARNING_RATE = 0.05


class MotionEstimator:
    """Follows one target, as seen by one camera, in the base frame. It needs no tuning, and reads no clock."""

    def __init__(self) -> None:
        self._track: _Track | None = None
        self._newest: int | None = None  # stamp, of doubtful sightings too
        self._doubtful: Pose | None = None
        self._gate = Gate()
        self._periods = deque([_FIRST_PERIOD], maxlen=_TIMINGS)
        self._latencies: deque[float] = deque(maxlen=_TIMINGS)
        self._until = 0

    @property
    def period(self) -> float:
        """The usual seconds between sightings."""
        return min(median_low(self._periods), _LONGEST_PERIOD)

    @property
    def latency(self) -> float:
        """The usual seconds from a sighting's exposure to its arrival."""
        return median(self._latencies) if self._latencies else 0.0

    def update(self, measured: Pose, now: int) -> bool:
        """Takes the target's pose in the base frame at its exposure, which arrived at the stamp `now`.

        Returns False, and leaves the estimate as it was, for a sighting that is not finite, is no newer than the last,
        or is too far from the prediction to be believed before the next ones confirm it.
        """
        if not _is_usable(measured) or (self._newest is not None and measured.stamp <= self._newest):
            return False
        if self._newest is not None:
            self._periods.append((measured.stamp - self._newest) / _NS)
        self._newest = measured.stamp
        self._latencies.append(max(now - measured.stamp, 0) / _NS)
        period, latency = self.period, self.latency
        if self._track is None or measured.stamp > self._until:
            self._track, self._gate = _Track(measured), Gate()
        elif not self._follow(self._track, measured, period, horizon=latency + period / 2 + _DOWNSTREAM):
            return False
        due = latency + period
        trusted = max(min(due + _COAST, _LONGEST_TRUST), due + 1.5 * period)
        self._until = measured.stamp + round(trusted * _NS)
        return True

    def predict(self, stamp: int) -> MovingPose | None:
        """The target's pose and motion in the base frame at `stamp`, or None if no sighting is recent enough."""
        if self._track is None or stamp > self._until:
            return None
        ahead = max((stamp - self._track.stamp) / _NS, -_FARTHEST_BACK)
        pose, velocity, acceleration = self._track.extrapolate(ahead)
        variance = self._track.variance[1] + self._gate.usual_square[1] * (1 + (ahead / self.period) ** 2)
        return MovingPose(
            stamp=stamp,
            until=self._until,
            pose=pose,
            velocity=velocity,
            acceleration=acceleration,
            confidence=3 / (float(variance) + 1e-12),
        )

    def _follow(self, track: _Track, measured: Pose, period: float, horizon: float) -> bool:
        offset = track.offset(measured)
        elapsed = (measured.stamp - track.stamp) / _NS
        verdict = self._gate.judge(offset, _variances(measured), elapsed, period)
        if verdict is Verdict.DOUBTFUL:
            self._doubtful = measured
            return False
        if verdict is Verdict.LOST:
            self._track = _Track(measured)
            return True
        if verdict is Verdict.JUMPED:
            track.bank.shift(offset)
        elif verdict is Verdict.TURNED and self._doubtful is not None:
            track.bank.forget_velocity()
            track.add(self._doubtful, horizon)
        track.add(measured, horizon)
        return True


class _Track:
    """An unbroken run of sightings, starting at rest.

    The filters see six coordinates: the sum of the small turns from sighting to sighting, in base axes, and the
    position of the origin. A predicted turn is applied to the last sighting, so no angle ever wraps.
    """

    def __init__(self, first: Pose) -> None:
        self.stamp = self._start = first.stamp
        self.variance = _variances(first)
        self._rotation = first.pose[:3, :3].copy()
        self._coordinates = np.concatenate([np.zeros(3), first.pose[:3, 3]])
        self.bank = FilterBank(0.0, self._coordinates)
        self._weights = Weights(FilterBank.size)
        self._noise = np.zeros((2, 3, 3))
        self._axes = np.eye(6)

    def offset(self, measured: Pose) -> Array:
        """From the prediction to the sighting: a rotation vector and a displacement."""
        predicted: Array = self._blend((measured.stamp - self.stamp) / _NS)[0]
        return self._coordinates_of(measured) - predicted

    def add(self, measured: Pose, horizon: float) -> None:
        time, coordinates = (measured.stamp - self._start) / _NS, self._coordinates_of(measured)
        late_errors = coordinates - self.bank.foreseen(time, horizon)
        next_errors = self.bank.correct(time, coordinates, self._relative_variance(measured))
        self._learn_axes(measured, next_errors)
        errors = np.array([next_errors, late_errors]) @ self._axes
        self._weights.judge(errors, self.bank.eagerness(horizon), (measured.stamp - self.stamp) / _NS)
        self.stamp, self._rotation, self._coordinates = measured.stamp, measured.pose[:3, :3].copy(), coordinates

    def extrapolate(self, ahead: float) -> tuple[Array, Array, Array]:
        """The pose, velocity and acceleration, `ahead` seconds after the last sighting."""
        coordinates, velocity, acceleration, _ = self._blend(ahead)
        pose = np.eye(4)
        pose[:3, :3] = so3.exp(coordinates[:3] - self._coordinates[:3]) @ self._rotation
        pose[:3, 3] = coordinates[3:]
        return pose, velocity, acceleration

    def _blend(self, ahead: float) -> Array:
        states = self.bank.at((self.stamp - self._start) / _NS + ahead)
        along_axes = (states.reshape(-1, 6) @ self._axes).reshape(states.shape)
        blended: Array = np.einsum("fa,fsa->sa", self._weights.values, along_axes) @ self._axes.T
        return blended

    def _coordinates_of(self, measured: Pose) -> Array:
        turn = so3.log(measured.pose[:3, :3] @ self._rotation.T)
        return np.concatenate([self._coordinates[:3] + turn, measured.pose[:3, 3]])

    def _relative_variance(self, measured: Pose) -> float:
        """How much worse than usual the detector says that this sighting is."""
        stated, usual = _variances(measured), self.variance
        self.variance = usual + _NOISE_LEARNING_RATE * (stated - usual)
        return float(min(max(stated[1] / usual[1], 0.5), 1e4)) if stated[1] > 0 and usual[1] > 0 else 1.0

    def _learn_axes(self, measured: Pose, errors: Array) -> None:
        """Weighs along the noise's own axes, so that noisy depth and tilt are smoothed without slowing the rest."""
        covariance = measured.covariance
        if covariance is None:
            error = (self._weights.values * (errors @ self._axes)).sum(axis=0) @ self._axes.T
            covariance = np.outer(error, error)
        self._noise += _NOISE_LEARNING_RATE * (np.array([covariance[:3, :3], covariance[3:, 3:]]) - self._noise)
        self._axes[:3, :3], self._axes[3:, 3:] = np.linalg.eigh(self._noise)[1]


def _variances(measured: Pose) -> Array:
    """The stated variance of rotation and of position, each summed over its axes."""
    if measured.covariance is None:
        return np.zeros(2)
    variances: Array = np.abs(measured.covariance.diagonal()).reshape(2, 3).sum(axis=1)
    return variances


def _is_usable(measured: Pose) -> bool:
    covariance = measured.covariance
    if np.shape(measured.pose) != (4, 4):
        raise InputError(f"a measured pose is a 4x4 array, not of shape {np.shape(measured.pose)}")
    if covariance is not None and np.shape(covariance) != (6, 6):
        raise InputError(f"a pose's covariance is a 6x6 array or None, not of shape {np.shape(covariance)}")
    return bool(np.isfinite(measured.pose).all() and (covariance is None or np.isfinite(covariance).all()))
