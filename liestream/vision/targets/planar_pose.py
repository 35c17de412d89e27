"""The pose of a flat target from its points, and the choice between the two poses that fit a flat target alike."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np

from liestream.messages import Array
from liestream.vision import homography

_MOST_STEPS = 25
_SETTLED = 1e-2  # a step that would lower the chi-square by less is not worth taking
_HOPELESS = 100  # times the misfit of the other pose
_MEMORY = 0.9  # of the evidence for a tilt, from one frame to the next
_MOST_EVIDENCE = 10.0  # in log odds; bounded, so that a clear frame overrules any history
_EXPECTED_EVIDENCE = 2.0
_TURN = math.radians(3)  # how far a target may be from its last or its expected attitude without surprise


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A target-in-camera pose, its whitened residual, their Jacobian (columns as in a Sighting) and chi-square."""

    pose: Array
    residual: Array
    jacobian: Array
    misfit: float


def fit_poses(points: Array, rays: Array, covariance: Array) -> list[PoseFit]:
    """The poses, best first and two at most, that show `points` (N x 3, z = 0) at `rays` (N x 2: x/z, y/z).

    `covariance` is 2N x 2N, of the flattened rays. Only poses that face the camera are returned.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    fits: list[PoseFit] = []
    # A user's finder may give degenerate points, which fit no pose.
    with np.errstate(divide="ignore", invalid="ignore"), suppress(np.linalg.LinAlgError):
        starts = [_linearise(pose, points, rays, whiten) for pose in mirrored_poses(points, rays)]
        for start in sorted((start for start in starts if start is not None), key=lambda start: start.misfit):
            hopeless = _HOPELESS * (fits[0].misfit + len(points)) if fits else math.inf
            if (fit := _descend(start, points, rays, whiten, hopeless)) is not None:
                fits.append(fit)
    return sorted(fits, key=lambda fit: fit.misfit)


def mirrored_poses(points: Array, rays: Array) -> list[Array]:
    """Two rough poses, tilted opposite ways about the line of sight, from the foreshortening at the middle."""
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
    """The angle in radians between the attitudes of two poses."""
    return math.acos(min(1.0, max(-1.0, (float(np.vdot(a[:3, :3], b[:3, :3])) - 1) / 2)))


class TiltChooser:
    """Chooses between mirrored poses, gathering evidence over the frames where one alone cannot tell."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._evidence = 0.0

    def choose(self, fits: list[PoseFit], point_count: int, expected: Array | None) -> tuple[Array, Array]:
        """The pose to believe, and a covariance that allows for the other being the true one."""
        freedom = 2 * point_count - 6
        # Misfit beyond what noise explains (a wrong focal length, a bent print) is error in the pose too.
        excess = max(1.0, fits[0].misfit / (freedom + 2 * math.sqrt(2 * freedom)))
        chosen, other = fits[0], fits[-1]
        evidence = (other.misfit - chosen.misfit) / (2 * excess) if len(fits) > 1 else _MOST_EVIDENCE
        evidence += _favour(self._last, chosen.pose, other.pose, _MEMORY * self._evidence)
        # The expectation is not remembered: it comes from earlier choices, and would confirm itself for ever.
        odds = evidence + _favour(expected, chosen.pose, other.pose, _EXPECTED_EVIDENCE)
        self._last, self._evidence = (chosen if evidence >= 0 else other).pose, min(abs(evidence), _MOST_EVIDENCE)
        if odds < 0:
            chosen, other, evidence = other, chosen, -evidence
        turn = cv2.Rodrigues(other.pose[:3, :3] @ chosen.pose[:3, :3].T)[0].ravel()
        gap = np.concatenate([turn, other.pose[:3, 3] - chosen.pose[:3, 3]])
        doubt = (1 - math.tanh(evidence / 2)) / 2
        covariance = excess * np.linalg.inv(chosen.jacobian.T @ chosen.jacobian) + doubt * np.outer(gap, gap)
        return chosen.pose, (covariance + covariance.T) / 2

    def miss(self) -> None:
        """A frame went by without the target, which may have turned meanwhile."""
        self._evidence *= _MEMORY


def _favour(reference: Array | None, first: Array, second: Array, most: float) -> float:
    """The log odds of the first pose against the second, from their nearness to the reference."""
    if reference is None:
        return 0.0
    odds = (angle_between(reference, second) ** 2 - angle_between(reference, first) ** 2) / (2 * _TURN**2)
    return min(most, max(-most, odds))


def _descend(fit: PoseFit, points: Array, rays: Array, whiten: Array, hopeless: float) -> PoseFit | None:
    """Gauss-Newton with a line search, which a target that faces the camera needs: its tilt acts in second order."""
    reach = 1.0
    for _ in range(_MOST_STEPS):
        gradient = fit.residual @ fit.jacobian
        step = np.linalg.solve(fit.jacobian.T @ fit.jacobian, gradient)
        gain = step @ gradient
        if fit.misfit - gain > hopeless:
            return None
        if reach * gain < _SETTLED:
            break
        pose = fit.pose.copy()
        pose[:3, :3] = cv2.Rodrigues(reach * step[:3])[0] @ pose[:3, :3]
        pose[:3, 3] += reach * step[3:]
        trial = _linearise(pose, points, rays, whiten)
        if trial is None or trial.misfit >= fit.misfit:
            reach /= 3
        else:
            fit, reach = trial, min(1.0, 2 * reach)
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
