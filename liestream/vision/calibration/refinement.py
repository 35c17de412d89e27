"""Refines a hand-eye calibration on SE(3) by robust non-linear least squares."""

import numpy as np

from liestream.lie import se3, so3
from liestream.messages import Array
from liestream.vision.calibration.views import Fit, Mask, Views

_ROUNDS = 30
_DIFFERENCE_STEPS = np.array([1e-6] * 12 + [2e-3])  # rad, m, s; the last spans the jitter of an arm's readings
_CONVERGED = 1e-7
HALF_WEIGHT, OUTLIER = 2.5, 4.0  # times the median error
_LEAST_NOISE = 1e-6  # m, rad and x/z
LEAST_PIXELS = 0.5  # a view that is nearer than this is no outlier, however good the others are
_SHRINKAGE = 20  # the weight, in views, of the prior that a pose's noise is isotropic


def residuals_of(views: Views, fit: Fit, carriers: Array) -> Array:
    """A row for each view: its corners' errors in x/z and y/z, or else its pose's, angular first, in camera axes."""
    expected = fit.expected(carriers)
    if views.corners is None:
        turn = so3.log(views.targets[:, :3, :3] @ expected[:, :3, :3].transpose(0, 2, 1))
        return np.hstack([turn, views.targets[:, :3, 3] - expected[:, :3, 3]])
    points = views.corners.points @ expected[:, :3, :3].transpose(0, 2, 1) + expected[:, None, :3, 3]
    rays = points[..., :2] / np.maximum(points[..., 2:], 1e-6)
    return np.asarray(views.corners.rays - rays).reshape(len(views), -1)


def inliers(views: Views, fit: Fit) -> Mask:
    """The views that are not outliers."""
    return _weigh(views, residuals_of(views, fit, views.carriers(fit.delay)))[1] > 0


def refine(views: Views, fit: Fit, *, free_delay: bool) -> tuple[Fit, Array]:
    """Minimises the sum of w_i |W e_i|^2 over X, Z and the delay, by Gauss-Newton with numerical derivatives.

    e_i is a view's residual, and W whitens it. The Cauchy weight is w = 1 / (1 + (s / 2.5)^2), with s the RMS of W e,
    or 0 from s = 4 on. Both are estimated anew at each step, as in iteratively reweighted least squares (Holland and
    Welsch, 1977). The covariance is of X's rotation and position, then Z's, and the delay if that was free.
    """
    probes = np.diag(_DIFFERENCE_STEPS)[: 13 if free_delay else 12]
    for _ in range(_ROUNDS):
        carriers = views.carriers(fit.delay)
        errors = residuals_of(views, fit, carriers)
        whiten, weights = _weigh(views, errors)
        root = np.sqrt(weights)[:, None]

        def after(
            step: Array, fit: Fit = fit, carriers: Array = carriers, whiten: Array = whiten, root: Array = root
        ) -> Array:
            moved = _moved(fit, step)
            rows = residuals_of(views, moved, views.carriers(moved.delay) if step[12] else carriers)
            return np.asarray(root * (rows @ whiten)).ravel()

        residual = (root * (errors @ whiten)).ravel()
        columns = [(after(probe) - residual) / probe.sum() for probe in probes[:12]]
        columns += [(after(probe) - after(-probe)) / (2 * probe.sum()) for probe in probes[12:]]
        jacobian = np.column_stack(columns)
        information = jacobian.T @ jacobian
        covariance = np.linalg.inv(information + np.eye(len(probes)))  # what nothing determines stays where it is
        step = np.zeros(13)
        step[: len(probes)] = -covariance @ (residual @ jacobian)
        while np.abs(step).max() > _CONVERGED and np.sum(after(step) ** 2) > residual @ residual:
            step /= 4
        fit = _moved(fit, step)
        if np.abs(step).max() <= 10 * _CONVERGED:
            break
    freedom = max(errors.shape[1] * np.count_nonzero(weights) - len(probes), 1)
    return fit, covariance * max(float(residual @ residual) / freedom, 1.0)


def _moved(fit: Fit, step: Array) -> Fit:
    return Fit(fit.mount @ se3.exp(step[:6]), fit.anchor @ se3.exp(step[6:12]), fit.delay + float(step[12]))


def _weigh(views: Views, errors: Array) -> tuple[Array, Array]:
    """The matrix that whitens a row of errors, and each row's weight, which is 0 for an outlier."""
    whiten = whitening(errors, of_corners=views.corners is not None)
    sizes = sizes_of(errors @ whiten)
    good = sizes < OUTLIER
    if views.corners is not None:
        good |= sizes_of(errors) * views.corners.focal < LEAST_PIXELS
    return whiten, good / (1 + (sizes / HALF_WEIGHT) ** 2)


def whitening(errors: Array, *, of_corners: bool) -> Array:
    """The matrix that gives rows of errors, of corners or else of poses, a unit covariance. Outliers do not count."""
    count, width = errors.shape
    # An arm's errors shift all corners alike. A pose's orientation and position have a noise each.
    first = np.tile(np.eye(2), (width // 2, width // 2)) * 2 / width if of_corners else np.diag([1.0, 1, 1, 0, 0, 0])
    overfit = np.sqrt(count / max(count - 4, 0.5))  # a few views can be fitted more closely than they were measured
    whiten = np.zeros((width, width))
    for part in (first, np.eye(width) - first):
        spread = np.median(np.linalg.norm(errors @ part, axis=1)) / np.sqrt(np.trace(part))
        whiten += part / max(spread * overfit, _LEAST_NOISE)
    # A camera measures depth and tilt worse than the rest, and their errors go together.
    usual = (errors @ whiten)[sizes_of(errors @ whiten) < OUTLIER]
    shape = (usual.T @ usual + _SHRINKAGE * np.eye(width)) / (len(usual) + _SHRINKAGE)
    return np.asarray(whiten @ np.linalg.cholesky(np.linalg.inv(shape)))


def sizes_of(rows: Array) -> Array:
    """The RMS of each row."""
    return np.asarray(np.sqrt((rows**2).mean(axis=1)))
