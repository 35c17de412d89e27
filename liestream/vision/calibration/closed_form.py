"""First answers to `carrier @ mount @ target = anchor`, which need no guess."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from liestream.messages import Array
from liestream.vision.calibration.views import Fit, apart

_EXACT = 1e-6  # metres and radians; below this a misfit is rounding
_FEW = 6  # so few views are not trimmed
_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Guess:
    """A fit and the metres and radians by which it typically misses. The targets' lengths were times `scale`."""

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

    With `scaled` the unit of the targets' lengths is an unknown too.
    """
    count, random = len(targets), np.random.default_rng(0)
    middle = min(count - 1, max(count // 2, _SAMPLE))  # beyond the views that a sample fits by construction

    def tried(rows: NDArray[np.integer] | slice, turn: Array | None = None) -> tuple[Guess, Array]:
        some, seen = carriers[rows], targets[rows]
        fit, scale = _placed(some, seen, _turn_from_attitudes(some, seen) if turn is None else turn, scaled)
        expected = fit.expected(carriers)
        expected[:, :3, 3] /= scale
        metres, radians = (np.maximum(errors, _EXACT) for errors in apart(expected, targets))
        guess = Guess(fit, float(np.sort(metres)[middle]), float(np.sort(radians)[middle]), scale)
        return guess, np.maximum(metres / guess.metres, radians / guess.radians)

    tries = [tried(slice(None))]
    if count >= _FEW:
        tries.append(tried(slice(None), _turn_from_positions(carriers, targets)))
        tries += [tried(random.choice(count, _SAMPLE, replace=False)) for _ in range(draws)]
        for _ in range(2):
            errors = min(tries, key=lambda one: one[0].misfit)[1]
            tries.append(tried(np.argsort(errors)[: max(_SAMPLE + 1, count * 2 // 3)]))
    return min((guess for guess, _ in tries), key=lambda guess: guess.misfit)


def _turn_from_attitudes(carriers: Array, targets: Array) -> Array:
    """The mount's rotation is the vector that the summed Kronecker products stretch most (Shah, 2013)."""
    products = np.einsum("nij,nkl->iljk", carriers[:, :3, :3], targets[:, :3, :3]).reshape(9, 9)
    turn = np.linalg.svd(products)[2][0].reshape(3, 3)
    return _nearest_rotation(turn if np.linalg.det(turn) > 0 else -turn)


def _turn_from_positions(carriers: Array, targets: Array) -> Array:
    """The same without the targets' attitudes, which are poor for a small marker that faces the camera."""
    rows = np.einsum("nij,nk->nijk", carriers[:, :3, :3], targets[:, :, 3]).reshape(-1, 3, 12)
    return _nearest_rotation(_centred_solution(rows, -carriers[:, :3, 3]).reshape(3, 4)[:, :3])


def _placed(carriers: Array, targets: Array, turn: Array, scaled: bool) -> tuple[Fit, float]:
    """With the mount's rotation known, the rest is linear."""
    turns, places = carriers[:, :3, :3], carriers[:, :3, 3]
    sights = turns @ turn @ targets[:, :3, 3:]
    scale = max(float(_centred_solution(np.dstack([turns, sights]), -places)[3]), 1e-9) if scaled else 1.0
    beyond = places + scale * sights[..., 0]
    mount, anchor = np.eye(4), np.eye(4)
    mount[:3, :3], mount[:3, 3] = turn, _centred_solution(turns, -beyond)
    anchor[:3, :3] = _nearest_rotation((turns @ turn @ targets[:, :3, :3]).sum(axis=0))
    anchor[:3, 3] = (turns @ mount[:3, 3] + beyond).mean(axis=0)
    return Fit(mount, anchor), scale


def _centred_solution(rows: Array, values: Array) -> Array:
    """The x for which `rows @ x - values` varies least over the views."""
    matrix = (rows - rows.mean(axis=0)).reshape(-1, rows.shape[2])
    return np.asarray(np.linalg.lstsq(matrix, (values - values.mean(axis=0)).ravel())[0], dtype=np.float64)


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * (1, 1, np.linalg.det(left @ right)) @ right)
