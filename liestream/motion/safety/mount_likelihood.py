"""The likelihood of every mount and target size at once, and the search for a gross error in it.

The unknowns are x = (R, s, g). R holds the camera's true axes in its stated ones, row by row, s is the target's stated
size over its true one, and g is 1, or with s = 0 it is 0 for a picture that ignores the arm. Under each of several
models of the target and the cell, with n innovations and their variances v,

    -2 log likelihood = x' F x / k + n log k + sum(log v),    k = max(1, x' F x / n)

The factor k lets the noise be greater than any model says, so that a rough cell cannot inflate the evidence. Each x is
judged under the model that suits it best: a generalised likelihood ratio (Willsky and Jones, IEEE TAC, 1976).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from liestream.lie import so3
from liestream.messages import Array

TURN, SCALE, GAIN, UNKNOWNS = slice(0, 9), 9, 10, 11
Kind = Literal["ignored", "scaled", "turned", "both"]

_KINDS: tuple[Kind, ...] = get_args(Kind)
_OCCAM = np.array([0.0, 2.0, 3.0, 9.0])  # the log likelihood that each kind must earn for its freedom
_ORDINARY_TURN, _ORDINARY_SCALE = math.radians(10), 1.1  # errors up to these count as what is stated
_GROSS_TURN, _GROSS_SCALE = math.radians(25), 1.25  # and those from these as gross; with less, a servo converges
_LEAST_SCALE = 0.03
_TURN_PRIOR = 1.0  # per rad². It settles only what the motion leaves open.
_GENERATORS, _DAMPING = so3.hat(np.eye(3)), np.diag([_TURN_PRIOR] * 3 + [0.01])
_QUICK, _THOROUGH = (1, 2), (8, 8)  # starts, and steps from each


def _rotations(turns: Array) -> Array:
    return np.array([so3.exp(turn) for turn in turns])  # for so few, faster than a batch


def _unknowns(turns: Array, scales: Array | Sequence[float]) -> Array:
    x = np.ones((len(scales), UNKNOWNS))
    x[:, TURN], x[:, SCALE] = _rotations(turns).reshape(-1, 9), scales
    return x


def _grid_turns() -> Array:
    """Eighths of a turn about 26 axes."""
    axes = np.array([axis for axis in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(axis)])
    axes *= math.pi / 4 / np.linalg.norm(axes, axis=1, keepdims=True)
    return np.vstack([axes, 2 * axes, 3 * axes, 4 * axes[:13]])


# What is stated, a picture that ignores the arm, other scales, and other turns.
_SCALED, _NOT_SHRUNK, _TURNED = slice(2, 9), 5, slice(9, None)
_GRID = np.vstack(
    [
        _unknowns(np.zeros((1, 3)), (1.0, 0.0, 0.1, 0.35, 0.6, 1.6, 2.5, 5.0, 10.0)),
        _unknowns(_grid_turns(), np.ones(len(_grid_turns()))),
    ]
)
_GRID[1, GAIN] = 0.0
_GRID_PRODUCTS = (_GRID[:, :, None] * _GRID[:, None]).reshape(len(_GRID), -1).T.copy()
_STATED = _GRID[0]
_GRID_PRIOR = _TURN_PRIOR / 2 * (3 - _GRID[:, TURN] @ _STATED[TURN])


@dataclass(frozen=True)
class Suspicion:
    """A gross error: R as a rotation vector, s, its log likelihood ratio against an ordinary error, and x."""

    kind: Kind
    turn: Array
    scale: float
    evidence: float
    unknowns: Array


class MountLikelihood:
    """The evidence of some spans of time, each of which may have its own model.

    `forms` is F, spans x models x 11 x 11. `constants` is sum(log v), spans x models, and `counts` each span's n.

    Unless it `may_shrink`, a small size and a picture that ignores the arm are not suspected. While the arm follows the
    target, the picture moves less than the target does for that reason alone.
    """

    def __init__(self, forms: Array, constants: Array, counts: Array, may_shrink: bool) -> None:
        self._forms, self._constants, self._counts, self._may_shrink = forms, constants, counts, may_shrink
        self._flat = forms.reshape(*forms.shape[:2], -1)
        self._grid = self._costs(_GRID_PRODUCTS)[0].min(axis=1).sum(axis=0) + _GRID_PRIOR

    def __add__(self, other: "MountLikelihood") -> "MountLikelihood":
        """A span with fewer models has its own repeated."""
        models = np.arange(max(self._forms.shape[1], other._forms.shape[1]))
        return MountLikelihood(
            np.concatenate([each._forms.take(models, axis=1, mode="wrap") for each in (self, other)]),
            np.concatenate([each._constants.take(models, axis=1, mode="wrap") for each in (self, other)]),
            np.concatenate([self._counts, other._counts]),
            self._may_shrink or other._may_shrink,
        )

    @property
    def stated(self) -> float:
        """The negative log likelihood of what is stated."""
        return float(self._grid[0])

    @property
    def reassurance(self) -> float:
        """The log likelihood ratio of what is stated against a picture that moves 0.6 or 1.6 times as far."""
        return float(self._grid[_NOT_SHRUNK - 1 : _NOT_SHRUNK + 1].min() - self._grid[0])

    @property
    def hint(self) -> float:
        """The log likelihood ratio of the best of a coarse grid of gross errors against what is stated."""
        return float(self._grid[0] - self._grid[1 if self._may_shrink else _NOT_SHRUNK :].min())

    def suspicion(self, *, thorough: bool = False) -> Suspicion | None:
        """The simplest gross error that fits better than any ordinary one. A `thorough` search costs far more."""
        fits = self._fits(*(_THOROUGH if thorough else _QUICK))
        turns, scales = np.array([so3.log(x[TURN].reshape(3, 3)) for x in fits]), fits[:, SCALE]
        angles = np.sqrt(np.square(turns).sum(axis=1))
        turned, scaled = angles > _GROSS_TURN, np.abs(np.log(scales)) > math.log(_GROSS_SCALE)
        shrunk = turns * (_ORDINARY_TURN / np.maximum(angles, _ORDINARY_TURN))[:, None]
        ordinary = _unknowns(shrunk, scales.clip(1 / _ORDINARY_SCALE, _ORDINARY_SCALE))
        costs = self._totals(np.vstack([_GRID[1], fits, ordinary, _STATED]))
        possible = scales > (_LEAST_SCALE if self._may_shrink else 1.0)
        both = turned[2] and possible[2] and abs(math.log(scales[2])) > 2 * math.log(_GROSS_SCALE)
        kinds = [self._may_shrink, scaled[0] and possible[0], turned[1], both]
        gross = np.where(kinds, costs[:4] + _OCCAM, math.inf)
        best = int(gross.argmin())
        if not (evidence := float(costs[4:].min() - gross[best])) > 0:
            return None
        if not best:
            return Suspicion(_KINDS[0], np.zeros(3), 0.0, evidence, _GRID[1])
        return Suspicion(_KINDS[best], turns[best - 1], float(scales[best - 1]), evidence, fits[best - 1])

    def support(self, suspicion: Suspicion) -> float:
        """The log likelihood ratio of a suspicion, which may come from other evidence, against what is stated."""
        return float(self._grid[0] - self._totals(suspicion.unknowns[None])[0])

    def _fits(self, starts: int, steps: int) -> Array:
        """The likeliest scale, the likeliest turn, and both: Gauss-Newton from the best of the grid."""
        turned = _GRID[_TURNED][self._grid[_TURNED].argsort()[:starts]]
        x = np.vstack([_GRID[_SCALED][self._grid[_SCALED].argmin()], turned, turned])
        slopes = np.zeros((len(x), 4, UNKNOWNS))
        slopes[0, 3, SCALE] = slopes[1 + starts :, 3, SCALE] = 1.0
        for _ in range(steps):
            costs, excess = self._costs(_products(x))
            best = costs.argmin(axis=1, keepdims=True) == np.arange(costs.shape[1])[:, None]
            weights = (best / excess).reshape(-1, len(x))
            forms = (weights.T @ self._flat.reshape(len(weights), -1)).reshape(-1, UNKNOWNS, UNKNOWNS)
            turns = x[1:, TURN].reshape(-1, 3, 3)
            slopes[1:, :3, TURN] = (_GENERATORS @ turns[:, None]).reshape(-1, 3, 9)
            pulled = slopes @ forms
            gradient = pulled @ x[..., None] - _TURN_PRIOR / 2 * slopes[..., TURN] @ _STATED[TURN, None]
            change = -np.linalg.solve(pulled @ slopes.swapaxes(1, 2) + _DAMPING, gradient)[..., 0]
            x[1:, TURN] = (_rotations(change[1:, :3]) @ turns).reshape(-1, 9)
            x[:, SCALE] = np.maximum(x[:, SCALE] + change[:, 3], _LEAST_SCALE)
        if starts == 1:
            return x
        costs = self._totals(x[1:]) - _TURN_PRIOR / 2 * x[1:, TURN] @ _STATED[TURN]
        return x[[0, *(costs.reshape(2, starts).argmin(axis=1) + np.array([1, 1 + starts]))]]

    def _totals(self, x: Array) -> Array:
        totals: Array = self._costs(_products(x))[0].min(axis=1).sum(axis=0)
        return totals

    def _costs(self, products: Array) -> tuple[Array, Array]:
        """The negative log likelihoods and k, spans x models x candidates."""
        squares, counts = self._flat @ products, self._counts[:, None, None]
        excess = np.maximum(squares / counts, 1.0)
        return (squares / excess + counts * np.log(excess) + self._constants[..., None]) / 2, excess


def _products(x: Array) -> Array:
    products: Array = (x[:, :, None] * x[:, None]).reshape(len(x), -1).T
    return products
