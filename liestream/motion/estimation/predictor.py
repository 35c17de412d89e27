"""The predictor: estimates a target's motion from late and noisy measurements, and compensates for their latency."""

from __future__ import annotations

from collections import deque
from statistics import median, median_low

import numpy as np

from liestream.errors import InputError
from liestream.lie import so3
from liestream.messages import Array, MovingPose, Pose
from liestream.motion.estimation.kalman_bank import KalmanBank
from liestream.motion.estimation.model_weights import ModelWeights
from liestream.motion.estimation.outlier_gate import OutlierGate, Verdict

_NS = 1e9
# Seconds of coasting after the next measurement was due, and the most after the exposure unless the camera is too slow
# for that. Empirical: with less the arm brakes at every short occlusion, and with more it runs on blindly.
_COAST, _MAX_VALIDITY = 0.3, 0.55
_FIRST_PERIOD = 0.1  # s, a slow camera's, so that the first estimate lasts until the second measurement
_LONGEST_PERIOD = 0.25  # s; rare glimpses of a hidden target must not pass for a slow camera
_DOWNSTREAM = 0.08  # s that a typical tracker and arm add to the horizon. It affects only the filters' weights.
_FARTHEST_BACK = 0.2  # s; damped motion grows without bound when run backwards
_TIMINGS = 9  # samples in the medians of period and latency, which thus ignore four odd ones
_NOISE_LEARNING_RATE = 0.05  # a memory of 20 frames: with fewer the noise's axes jitter, and with more they lag
_RELATIVE_VARIANCES = 0.5, 1e4  # One measurement counts at most twice as much as usual, and at least a little.


class Predictor:
    """Predicts the pose of one target, seen by one camera, in the base frame. It needs no tuning, and reads no clock.

        x(t) = sum w_i exp(A_i (t - t_measured)) x_i

    x_i and A_i are the state and model of each filter in a `KalmanBank`, and w_i their `ModelWeights`. An `OutlierGate`
    comes first.
    """

    def __init__(self) -> None:
        self._track: _Track | None = None
        self._newest: int | None = None  # stamp, of suspect measurements too
        self._suspect: Pose | None = None
        self._gate = OutlierGate()
        self._periods = deque([_FIRST_PERIOD], maxlen=_TIMINGS)
        self._latencies: deque[float] = deque(maxlen=_TIMINGS)
        self._until = 0

    @property
    def period(self) -> float:
        """The usual seconds between measurements."""
        return min(median_low(self._periods), _LONGEST_PERIOD)

    @property
    def latency(self) -> float:
        """The usual seconds from a measurement's exposure to its arrival."""
        return median(self._latencies) if self._latencies else 0.0

    def update(self, measured: Pose, now: int) -> bool:
        """Takes the target's pose in the base frame at its exposure, which arrived at the stamp `now`.

        Returns False, and leaves the estimate as it was, for a measurement that is not finite, is no newer than the
        last, or is too far from the prediction to be accepted before the next ones confirm it.
        """
        if not _is_usable(measured) or (self._newest is not None and measured.stamp <= self._newest):
            return False
        if self._newest is not None:
            self._periods.append((measured.stamp - self._newest) / _NS)
        self._newest = measured.stamp
        self._latencies.append(max(now - measured.stamp, 0) / _NS)
        period, latency = self.period, self.latency
        if self._track is None or measured.stamp > self._until:
            self._track, self._gate = _Track(measured), OutlierGate()
        elif not self._update_track(self._track, measured, period, horizon=latency + period / 2 + _DOWNSTREAM):
            return False
        due = latency + period
        # However slow the camera, the estimate outlasts one missed frame by half a period.
        valid = max(min(due + _COAST, _MAX_VALIDITY), due + 1.5 * period)
        self._until = measured.stamp + round(valid * _NS)
        return True

    def predict(self, stamp: int) -> MovingPose | None:
        """The target's pose and motion in the base frame at `stamp`, or None if no measurement is recent enough."""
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

    def _update_track(self, track: _Track, measured: Pose, period: float, horizon: float) -> bool:
        offset = track.offset(measured)
        elapsed = (measured.stamp - track.stamp) / _NS
        verdict = self._gate.classify(offset, _variances(measured), elapsed, period)
        if verdict is Verdict.SUSPECT:
            self._suspect = measured
            return False
        if verdict is Verdict.LOST:
            self._track = _Track(measured)
            return True
        if verdict is Verdict.JUMPED:
            track.bank.shift(offset)
        elif verdict is Verdict.TURNED and self._suspect is not None:
            track.bank.forget_velocity()
            track.add(self._suspect, horizon)
        track.add(measured, horizon)
        return True


class _Track:
    """An unbroken run of measurements, starting at rest.

    The filters see six coordinates: the sum of the small rotations between measurements, in base axes, and the position
    of the origin. A predicted rotation is applied to the last measurement, so no angle ever wraps.
    """

    def __init__(self, first: Pose) -> None:
        self.stamp = self._start = first.stamp
        self.variance = _variances(first)
        self._rotation = first.pose[:3, :3].copy()
        self._coordinates = np.concatenate([np.zeros(3), first.pose[:3, 3]])
        self.bank = KalmanBank(0.0, self._coordinates)
        self._weights = ModelWeights(KalmanBank.size)
        self._noise = np.zeros((2, 3, 3))
        self._axes = np.eye(6)

    def offset(self, measured: Pose) -> Array:
        """The innovation, from the prediction to the measurement: a rotation vector and a displacement."""
        predicted: Array = self._blend((measured.stamp - self.stamp) / _NS)[0]
        return self._coordinates_of(measured) - predicted

    def add(self, measured: Pose, horizon: float) -> None:
        time, coordinates = (measured.stamp - self._start) / _NS, self._coordinates_of(measured)
        late_errors = coordinates - self.bank.predicted(time, horizon)
        next_errors = self.bank.correct(time, coordinates, self._relative_variance(measured))
        self._learn_axes(measured, next_errors)
        errors = np.array([next_errors, late_errors]) @ self._axes
        stated = np.zeros((6, 6)) if measured.covariance is None else measured.covariance
        variances = np.abs((stated @ self._axes * self._axes).sum(axis=0))
        self._weights.update(errors, self.bank.sensitivity(horizon), (measured.stamp - self.stamp) / _NS, variances)
        self.stamp, self._rotation, self._coordinates = measured.stamp, measured.pose[:3, :3].copy(), coordinates

    def extrapolate(self, ahead: float) -> tuple[Array, Array, Array]:
        """The pose, velocity and acceleration, `ahead` seconds after the last measurement."""
        coordinates, velocity, acceleration = self._blend(ahead)[:3]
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
        rotation = so3.log(measured.pose[:3, :3] @ self._rotation.T)
        return np.concatenate([self._coordinates[:3] + rotation, measured.pose[:3, 3]])

    def _relative_variance(self, measured: Pose) -> float:
        """The measurement's stated variance of position, over the usual one."""
        stated, usual = _variances(measured), self.variance
        self.variance = usual + _NOISE_LEARNING_RATE * (stated - usual)
        return float(np.clip(stated[1] / usual[1], *_RELATIVE_VARIANCES)) if stated[1] > 0 and usual[1] > 0 else 1.0

    def _learn_axes(self, measured: Pose, errors: Array) -> None:
        """Learns the noise's principal axes, so that noisy depth and tilt are smoothed without slowing the rest."""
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
