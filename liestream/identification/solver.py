"""Fits the model to the pixels of all frames by robust least squares with priors, and says how certain that is."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import lsq_linear

from liestream.identification.model import Estimate, Prediction, column
from liestream.identification.observations import Observations
from liestream.messages import Array
from liestream.vision.calibration.refinement import HALF_WEIGHT, sizes_of, whitening
from liestream.vision.calibration.views import Mask

_BLOCKS = 20  # runs of frames, whose errors count as independent of each other's
_ROUNDS = 20
_CONVERGED = 0.3  # a step that gains less is within about half a standard error
_DAMPINGS = (0.0, 1e-6, 1e-4, 1e-2, 1.0)
_RIDGE = 1e-13  # against rounding


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit's state at an `estimate`, in which the `free` unknowns vary with priors of the deviations `spreads`.

    `errors` (N x 2P) and `jacobian` (N x 2P x free) are whitened. `weights` has each view's Cauchy weight over
    `redundancy`, the number of successive views that say as much as one independent view would.
    """

    estimate: Estimate
    prediction: Prediction
    free: Mask
    spreads: Array
    whiten: Array
    errors: Array
    jacobian: Array
    weights: Array
    redundancy: float

    def normal_equations(self, views: slice = slice(None)) -> tuple[Array, Array]:
        """J' W J and J' W e of these views, without the priors."""
        jacobian = self.jacobian[views].reshape(-1, self.jacobian.shape[2])
        weighted = jacobian.T * self.weights[views].repeat(self.errors.shape[1])
        return weighted @ jacobian, weighted @ self.errors[views].ravel()

    def prior(self) -> tuple[Array, Array]:
        """What the priors add to both."""
        precision = self.spreads[self.free] ** -2.0
        return np.diag(precision), precision * (column(self.estimate.dof, "neutral") - self.estimate.values)[self.free]

    def step(self, damping: float = 0.0) -> tuple[Array, float]:
        """The Levenberg-Marquardt step in all unknowns, within their bounds, and what it should gain in cost."""
        information, gradient = (
            data + prior for data, prior in zip(self.normal_equations(), self.prior(), strict=True)
        )
        low, high = ((column(self.estimate.dof, end) - self.estimate.values)[self.free] for end in ("low", "high"))
        step = np.zeros(len(self.free))
        step[self.free] = own = _bounded_step(
            information + damping * np.diag(information.diagonal()), gradient, low, high
        )
        return step, float(own @ (2 * gradient - information @ own))

    def cost(self, errors: Array, estimate: Estimate) -> float:
        """Twice the negative logarithm of the posterior, for these whitened errors."""
        data = errors.shape[1] * HALF_WEIGHT**2 * np.log1p((sizes_of(errors) / HALF_WEIGHT) ** 2).sum()
        away = ((estimate.values - column(estimate.dof, "neutral")) / self.spreads)[self.free]
        return float(data / self.redundancy + away @ away)

    def covariance(self) -> Array:
        """Of the free unknowns. Where leaving out a run of frames moves one further than the noise explains, that
        counts instead: the block jackknife (Künsch, Annals of Statistics, 1989).
        """
        ends = np.linspace(0, len(self.errors), _BLOCKS + 1).astype(int)
        blocks = [self.normal_equations(slice(*pair)) for pair in pairwise(ends)]
        information = sum(block for block, _ in blocks) + self.prior()[0]
        shifts = np.array([_inverse(information - block) @ gradient for block, gradient in blocks])
        formal = _inverse(information)
        widening = np.sqrt(np.maximum((_BLOCKS - 1) * shifts.var(axis=0) / formal.diagonal(), 1))
        return np.asarray(formal * np.outer(widening, widening))


def solve(seen: Observations, estimate: Estimate, free: Mask, spreads: Array, *, coarse: bool = False) -> Solution:
    """Levenberg-Marquardt within the bounds. The noise and the weights are estimated anew at each step.

    A `coarse` fit takes all pixels for equally noisy, and its RMS error for that noise. It is less exact, but does not
    take what its model still lacks for outliers.
    """
    now = _state(Prediction(seen, estimate), estimate, free, spreads, coarse)
    for _ in range(_ROUNDS):
        cost = now.cost(now.errors, now.estimate)
        for damping in _DAMPINGS:
            step, gain = now.step(damping)
            if gain < _CONVERGED:
                return now
            estimate = now.estimate.moved(step)
            prediction = Prediction(seen, estimate)
            if now.cost(prediction.errors @ now.whiten, estimate) < cost:
                break
        else:
            break
        now = _state(prediction, estimate, free, spreads, coarse)
    return now


def _state(prediction: Prediction, estimate: Estimate, free: Mask, spreads: Array, coarse: bool) -> Solution:
    rms = max(float(np.sqrt(np.square(prediction.errors).mean())), 1e-6)
    whiten = np.eye(prediction.errors.shape[1]) / rms if coarse else whitening(prediction.errors, of_corners=True)
    errors = prediction.errors @ whiten
    weights = 1 / (1 + (sizes_of(errors) / HALF_WEIGHT) ** 2)
    pulls = errors * weights[:, None]
    sums = np.array([block.sum(axis=0) for block in np.array_split(pulls, _BLOCKS)])
    redundancy = max(float(np.square(sums).sum() / max(np.square(pulls).sum(), 1e-30)), 1.0)
    jacobian = whiten.T @ prediction.jacobian()[..., free]
    return Solution(estimate, prediction, free, spreads, whiten, errors, jacobian, weights / redundancy, redundancy)


def _bounded_step(information: Array, gradient: Array, low: Array, high: Array) -> Array:
    scales = information.diagonal() ** -0.5
    root = np.linalg.cholesky(information * np.outer(scales, scales) + _RIDGE * np.eye(len(scales)))
    found = lsq_linear(root.T, np.linalg.solve(root, gradient * scales), (low / scales, high / scales), method="bvls")
    return np.asarray(found.x * scales)


def _inverse(information: Array) -> Array:
    """Scaled first, since the unknowns' units differ by many orders."""
    scales = np.outer(*[information.diagonal() ** -0.5] * 2)
    return np.asarray(np.linalg.inv(information * scales + _RIDGE * np.eye(len(scales))) * scales)
