"""Planar PnP: the pose of a flat target from its points, and the resolution of its two-fold ambiguity."""

import math
from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.messages import Array
from liestream.vision import homography

_MOST_STEPS = 25
_CONVERGED = 1e-2  # a step that would lower the chi-square by less is not worth taking
_ABANDON_RATIO = 100  # times the chi-square of the other pose
_DECAY = 0.9  # of the evidence for a tilt, from one frame to the next
_MOST_EVIDENCE = 10.0  # in log odds; bounded, so that a clear frame overrules any history
_EXPECTED_EVIDENCE = 2.0
_ROTATION_SIGMA = math.radians(3)  # of a target's orientation about its last or its expected one


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A target-in-camera pose, its whitened residual, that residual's Jacobian (as in a Sighting) and chi-square."""

    pose: Array
    residual: Array
    jacobian: Array
    chi_square: float


def fit_poses(points: Array, rays: Array, covariance: Array) -> list[PoseFit]:
    """The poses, best first and two at most, that show `points` (N x 3, z = 0) at `rays` (N x 2: x/z, y/z).

    Each is a local minimum of chi-square = r' inv(C) r, with r the reprojection error and C its 2N x 2N `covariance`.
    Only poses that face the camera are returned.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    fits: list[PoseFit] = []
    # A user's finder may give degenerate points, which fit no pose.
    with np.errstate(divide="ignore", invalid="ignore"), suppress(np.linalg.LinAlgError):
        starts = [_linearise(pose, points, rays, whiten) for pose in mirrored_poses(points, rays)]
        for start in sorted((start for start in starts if start is not None), key=lambda start: start.chi_square):
            abandon_above = _ABANDON_RATIO * (fits[0].chi_square + len(points)) if fits else math.inf
            if (fit := _gauss_newton(start, points, rays, whiten, abandon_above)) is not None:
                fits.append(fit)
    return sorted(fits, key=lambda fit: fit.chi_square)


def mirrored_poses(points: Array, rays: Array) -> list[Array]:
    """Two initial poses, tilted opposite ways, from the homography's Jacobian at the points' centroid.

    Collins and Bartoli, Infinitesimal Plane-Based Pose Estimation (IPPE), IJCV 2014.
    """
    middle = points[:, :2].mean(axis=0, keepdims=True)
    plane_to_rays = homography.fit(points[:, :2], rays)
    x, y = homography.apply(plane_to_rays, middle)[0]
    length, level = math.hypot(x, y, 1), math.hypot(x, 1)
    sight = np.array([[1, 0, -x], [-x * y, level**2, -y], [x, y, 1]]).T / (level, level * length, length)
    across_sight = sight[:2, :2].T @ homography.jacobians(plane_to_rays, middle)[0] / length
    _, (widest, narrowest), directions = np.linalg.svd(across_sight)
    slope = math.sqrt(max(0.0, 1 - (narrowest / widest) ** 2)) * directions[1]
    poses = []
    for sign in (1, -1):
        (a, b), (c, d), (e, f) = np.vstack([across_sight / widest, sign * slope]).tolist()
        pose = np.eye(4)
        pose[:3, :3] = sight @ [[a, b, c * f - e * d], [c, d, e * b - a * f], [e, f, a * d - c * b]]
        pose[:3, 3] = sight[:, 2] / widest - pose[:3, :2] @ middle[0]
        poses.append(pose)
    return poses


def angle_between(a: Array, b: Array) -> float:
    """The angle in radians between the orientations of two poses."""
    return math.acos(min(1.0, max(-1.0, (float(np.vdot(a[:3, :3], b[:3, :3])) - 1) / 2)))


class AmbiguityResolver:
    """Chooses between the two poses by a sequential likelihood-ratio test, for when one frame cannot tell.

        log odds = (chi2_other - chi2_chosen) / (2 k) + the decayed log odds of the last frames

    k >= 1 scales the noise up to the residual. The covariance is k inv(J'J) + p d d', with J the whitened Jacobian,
    d the difference between the poses, and p the probability of the other.
    """

    def __init__(self) -> None:
        self._last: Array | None = None
        self._evidence = 0.0

    def choose(self, fits: list[PoseFit], point_count: int, expected: Array | None) -> tuple[Array, Array]:
        """The likelier pose, and a covariance that allows for the other being the true one."""
        degrees_of_freedom = 2 * point_count - 6
        # A residual beyond what noise explains (a wrong focal length, a bent print) is error in the pose too.
        excess = max(1.0, fits[0].chi_square / (degrees_of_freedom + 2 * math.sqrt(2 * degrees_of_freedom)))
        chosen, other = fits[0], fits[-1]
        evidence = (other.chi_square - chosen.chi_square) / (2 * excess) if len(fits) > 1 else _MOST_EVIDENCE
        evidence += _log_odds(self._last, chosen.pose, other.pose, _DECAY * self._evidence)
        # The expectation is not remembered: it comes from earlier choices, and would confirm itself for ever.
        odds = evidence + _log_odds(expected, chosen.pose, other.pose, _EXPECTED_EVIDENCE)
        self._last, self._evidence = (chosen if evidence >= 0 else other).pose, min(abs(evidence), _MOST_EVIDENCE)
        if odds < 0:
            chosen, other, evidence = other, chosen, -evidence
        turn = cv2.Rodrigues(other.pose[:3, :3] @ chosen.pose[:3, :3].T)[0].ravel()
        gap = np.concatenate([turn, other.pose[:3, 3] - chosen.pose[:3, 3]])
        p_other = (1 - math.tanh(evidence / 2)) / 2
        covariance = excess * np.linalg.inv(chosen.jacobian.T @ chosen.jacobian) + p_other * np.outer(gap, gap)
        return chosen.pose, (covariance + covariance.T) / 2

    def miss(self) -> None:
        """Decays the evidence after a frame without the target, which may have turned meanwhile."""
        self._evidence *= _DECAY


def _log_odds(reference: Array | None, first: Array, second: Array, most: float) -> float:
    """The log odds of the first pose against the second, from their nearness to the reference."""
    if reference is None:
        return 0.0
    odds = (angle_between(reference, second) ** 2 - angle_between(reference, first) ** 2) / (2 * _ROTATION_SIGMA**2)
    return min(most, max(-most, odds))


def _gauss_newton(fit: PoseFit, points: Array, rays: Array, whiten: Array, abandon_above: float) -> PoseFit | None:
    """Gauss-Newton with a line search, which a target that faces the camera needs: its tilt acts in second order."""
    step_size = 1.0
    for _ in range(_MOST_STEPS):
        gradient = fit.residual @ fit.jacobian
        step = np.linalg.solve(fit.jacobian.T @ fit.jacobian, gradient)
        gain = step @ gradient
        if fit.chi_square - gain > abandon_above:
            return None
        if step_size * gain < _CONVERGED:
            break
        pose = fit.pose.copy()
        pose[:3, :3] = cv2.Rodrigues(step_size * step[:3])[0] @ pose[:3, :3]
        pose[:3, 3] += step_size * step[3:]
        trial = _linearise(pose, points, rays, whiten)
        if trial is None or trial.chi_square >= fit.chi_square:
            step_size /= 3
        else:
            fit, step_size = trial, min(1.0, 2 * step_size)
    return fit if fit.pose[:3, 2] @ fit.pose[:3, 3] < 0 else None


def _linearise(pose: Array, points: Array, rays: Array, whiten: Array) -> PoseFit | None:
    """None where a point is behind the camera."""
    tx, ty, tz = pose[:3, 3].tolist()
    seen, rows = [], []
    for a, b, c in (points @ pose[:3, :3].T).tolist():
        z = c + tz
        if not z > 0:
            return None
        x, y = (a + tx) / z, (b + ty) / z
        seen += [x, y]
        rows.append([-x * b / z, (c + x * a) / z, -b / z, 1 / z, 0, -x / z])
        rows.append([-(c + y * b) / z, y * a / z, a / z, 0, 1 / z, -y / z])
    residual = whiten @ (rays.ravel() - seen)
    return PoseFit(pose, residual, whiten @ np.array(rows), float(residual @ residual))
