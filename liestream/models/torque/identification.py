"""Dynamic parameter identification by Bayesian regression. What the motion does not excite stays as in the URDF."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

from liestream.lie import Array
from liestream.models.torque.physics import OWN_TERMS, Physics, shared_terms
from liestream.models.torque.signals import DQ, TAU
from liestream.robots import Robot
from liestream.robots.dynamics import PER_LINK, Dynamics
from liestream.robots.robot import link_origins

_MAX_ROWS = 12_000
_ROUNDS = 12
_TRUST_IN_SCALES = 2.0  # a guessed scale counts as this many well-measured parameters


def identify(smooth: Array, robot: Robot | None) -> Physics:
    """Fits tau = Y theta to filtered signals in time order, with Y the regressor and the prior N(theta0, S^2).

        theta = theta0 + (Y^T W Y + S^-2)^-1 Y^T W (tau - Y theta0)

    Each kind of parameter has a scale in S, which evidence updates adapt (MacKay, "Bayesian Interpolation", 1992). W is
    1 / (variance * autocorrelation time) of each joint's error, or a slow model error would pass for information.
    """
    smooth = smooth[:: -(-len(smooth) // _MAX_ROWS)]
    bodies, tau, dof = None if robot is None else Dynamics(robot), smooth[:, TAU], smooth.shape[2]
    level = max(float(np.sqrt((tau**2).mean(axis=0)).max()), 1e-6)
    if robot is None or bodies is None:
        mean, scale = np.zeros(3 * dof * dof), np.repeat(tau.std(axis=0) + 1e-3 * level, 3 * dof) / 3
        kinds = np.tile(np.repeat([0, 0, 1], dof), dof)
    else:
        mean, scale = bodies.parameters, _body_scales(robot, bodies.parameters, level)
        kinds = np.tile([0, 1, 1, 1, 2, 2, 2, 2, 2, 2], dof)
    shared = len(mean)
    kinds = np.concatenate([kinds, 3 + np.repeat(np.arange(OWN_TERMS), dof)])
    scale = np.concatenate([scale, np.tile(0.02 * tau.std(axis=0) + 0.005 * level, OWN_TERMS)])
    mean = np.concatenate([mean, np.zeros(OWN_TERMS * dof)])

    indices, designs = _designs(smooth, bodies, shared)
    targets = [tau[:, joint] - designs[joint] @ mean[indices[joint]] for joint in range(dof)]
    grams = [design.T @ design for design in designs]
    # Begin with wide priors. From narrow ones, an unfitted offset looks like one lasting error and is never fitted.
    errors, factors = [target - target.mean() for target in targets], np.full(kinds.max() + 1, 30.0)
    for _ in range(_ROUNDS):
        prior = scale * factors[kinds]
        precision, projected = np.zeros((len(mean), len(mean))), np.zeros(len(mean))
        for index, design, gram, target, error in zip(indices, designs, grams, targets, errors, strict=True):
            weight = 1 / ((np.mean(error**2) + (1e-4 * level) ** 2) * _autocorrelation_time(error))
            precision[np.ix_(index, index)] += weight * gram
            projected[index] += weight * (target @ design)
        factor = linalg.cholesky(precision * np.outer(prior, prior) + np.eye(len(mean)))
        root = linalg.solve_triangular(factor, np.eye(len(mean)))
        relative = root @ (root.T @ (prior * projected))
        change = prior * relative
        errors = [target - d @ change[index] for target, d, index in zip(targets, designs, indices, strict=True)]
        measured = np.bincount(kinds, 1 - (root**2).sum(axis=1))
        factors = np.sqrt(
            (np.bincount(kinds, (change / scale) ** 2) + _TRUST_IN_SCALES) / (measured + _TRUST_IN_SCALES)
        )
    fitted = mean + change
    return Physics(robot, fitted[:shared], fitted[shared:].reshape(OWN_TERMS, dof), prior[:, None] * root)


def _designs(smooth: Array, bodies: Dynamics | None, shared: int) -> tuple[list[NDArray[np.intp]], list[Array]]:
    """For each joint, the indices of the parameters that affect it, and its rows of the regressor."""
    dof = smooth.shape[2]
    width = shared if bodies else shared // dof
    terms = np.empty((dof, len(smooth), width + OWN_TERMS))
    terms[:, :, width:] = smooth[:, DQ:].transpose(2, 0, 1)
    for row, signals in enumerate(smooth):
        terms[:, row, :width] = shared_terms(signals, bodies)[: dof if bodies else 1, :width]
    own = shared + dof * np.arange(OWN_TERMS)
    indices = [np.append(np.arange(width) + (0 if bodies else joint * width), own + joint) for joint in range(dof)]
    return indices, list(terms)


def _body_scales(robot: Robot, parameters: Array, level: float) -> Array:
    """How far the URDF may be off. A link without mass, and the last one with its tool, may weigh anything."""
    reach = max(float(np.linalg.norm(np.diff(link_origins(robot, robot.home)[1:], axis=0), axis=1).sum()), 0.1)
    masses = parameters[::PER_LINK]
    any_mass = level / (9.81 * reach)
    mass = np.where(masses > 0, 0.2 * masses + 0.02 * any_mass, any_mass)
    mass[-1] = max(mass[-1], any_mass / 2)
    return np.outer(mass, (0.15 * reach) ** np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2])).ravel()


def _autocorrelation_time(error: Array) -> float:
    """The integrated autocorrelation time in rows, summed up to the autocorrelation's first zero."""
    correlation = fft.irfft(np.abs(fft.rfft(error, fft.next_fast_len(2 * len(error), real=True))) ** 2)[: len(error)]
    if correlation[0] <= 0:
        return 1.0
    end = int(np.argmax(np.append(correlation, 0) <= 0))
    return max(1.0, float(2 * correlation[:end].sum() / correlation[0] - 1))
