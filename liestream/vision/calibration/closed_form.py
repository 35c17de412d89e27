"""Closed-form solutions of the robot-world and hand-eye problem A X B = Z, which need no initial guess."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array
from liestream.vision.calibration.views import Fit, pose_distances

_EXACT = 1e-6  # metres and radians; below this a misfit is rounding
_FEW = 6  # so few views are not trimmed
_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Guess:
    """A fit, and its median errors in metres and radians, with the targets' translations multiplied by `scale`."""

    fit: Fit
    metres: float
    radians: float
    scale: float = 1.0

    @property
    def misfit(self) -> float:
        """One number for both, whose ratios do not depend on units."""
        return math.sqrt(self.metres * self.radians)


def best_guess(carriers: Array, targets: Array, *, draws: int = 0, scaled: bool = False) -> Guess:
    """The closed form with the least median misfit: of all views, of the best of them, and of `draws` small samples.

    This is a variant of least median of squares (Rousseeuw, 1984). With `scaled`, the targets' scale is unknown too.
    """
    count, random = len(targets), np.random.default_rng(0)
    middle = min(count - 1, max(count // 2, _SAMPLE))  # beyond the views that a sample fits by construction

    def solve(rows: NDArray[np.integer] | slice, rotation: Array | None = None) -> tuple[Guess, Array]:
        some, seen = carriers[rows], targets[rows]
        rotation = _rotation_from_orientations(some, seen) if rotation is None else rotation
        fit, scale = _solve_translations(some, seen, rotation, scaled)
        expected = fit.expected(carriers)
        expected[:, :3, 3] /= scale
        metres, radians = (np.maximum(errors, _EXACT) for errors in pose_distances(expected, targets))
        guess = Guess(fit, float(np.sort(metres)[middle]), float(np.sort(radians)[middle]), scale)
        return guess, np.maximum(metres / guess.metres, radians / guess.radians)

    candidates = [solve(slice(None))]
    if count >= _FEW:
        candidates.append(solve(slice(None), _rotation_from_positions(carriers, targets)))
        candidates += [solve(random.choice(count, _SAMPLE, replace=False)) for _ in range(draws)]
        for _ in range(2):
            errors = min(candidates, key=lambda one: one[0].misfit)[1]
            candidates.append(solve(np.argsort(errors)[: max(_SAMPLE + 1, count * 2 // 3)]))
    return min((guess for guess, _ in candidates), key=lambda guess: guess.misfit)


def _rotation_from_orientations(carriers: Array, targets: Array) -> Array:
    """R_X, as the first right singular vector of the sum of kron(R_A, R_B') over the views.

    Shah, Solving the Robot-World/Hand-Eye Calibration Problem Using the Kronecker Product, 2013.
    """
    products = np.einsum("nij,nkl->iljk", carriers[:, :3, :3], targets[:, :3, :3]).reshape(9, 9)
    rotation = np.linalg.svd(products)[2][0].reshape(3, 3)
    return _nearest_rotation(rotation if np.linalg.det(rotation) > 0 else -rotation)


def _rotation_from_positions(carriers: Array, targets: Array) -> Array:
    """R_X from R_A (R_X t_B + t_X) + t_A = t_Z alone: R_B is poor for a small marker that faces the camera."""
    rows = np.einsum("nij,nk->nijk", carriers[:, :3, :3], targets[:, :, 3]).reshape(-1, 3, 12)
    return _nearest_rotation(_centred_solution(rows, -carriers[:, :3, 3]).reshape(3, 4)[:, :3])


def _solve_translations(carriers: Array, targets: Array, rotation: Array, scaled: bool) -> tuple[Fit, float]:
    """With R_X known, R_A (R_X t_B + t_X) + t_A = t_Z is linear in the rest."""
    rotations, positions = carriers[:, :3, :3], carriers[:, :3, 3]
    sights = rotations @ rotation @ targets[:, :3, 3:]
    scale = max(float(_centred_solution(np.dstack([rotations, sights]), -positions)[3]), 1e-9) if scaled else 1.0
    beyond = positions + scale * sights[..., 0]
    mount, anchor = np.eye(4), np.eye(4)
    mount[:3, :3], mount[:3, 3] = rotation, _centred_solution(rotations, -beyond)
    anchor[:3, :3] = _nearest_rotation((rotations @ rotation @ targets[:, :3, :3]).sum(axis=0))
    anchor[:3, 3] = (rotations @ mount[:3, 3] + beyond).mean(axis=0)
    return Fit(mount, anchor), scale


def _centred_solution(rows: Array, values: Array) -> Array:
    """The x for which `rows @ x - values` varies least over the views."""
    matrix = (rows - rows.mean(axis=0)).reshape(-1, rows.shape[2])
    return np.asarray(np.linalg.lstsq(matrix, (values - values.mean(axis=0)).ravel())[0], dtype=np.float64)


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * (1, 1, np.linalg.det(left @ right)) @ right)
