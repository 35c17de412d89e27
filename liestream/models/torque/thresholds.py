"""Contact thresholds that depend on what each joint is doing."""

import numpy as np
import scipy  # which loads `optimize` on use, and so only for training

from liestream.lie import Array
from liestream.models.torque.logs import Mask

CAUSES = 4  # of error: always there, a joint that stands or turns round, its speed, a quick change of its torque
MODEL_SIGMAS = 3.0  # standard deviations of the identified model that are added
_SIGMAS = 6.0
_MARGIN = 1.3
_TIMING = 0.3  # torque and velocity may be sampled this share of the filter's delay apart


def fit_thresholds(errors: Array, causes: Array, learn: Mask, held_out: Mask, friction: Array, least: float) -> Array:
    """The CAUSES x dof weights w of each joint's threshold = w . (1, slowness, |dq|, |change of torque|).

    Non-negative least squares on |error| gives the direction of w. It is then scaled until error / threshold has an RMS
    of at most 1/6, and the threshold is at least 1.3 times the error in 99.9% of the rows.

    Smooth training motion seldom rests or jerks, so two weights have a floor from physics: a standing joint's friction
    may be anything up to its full size, and a quick change shows any error of timing.
    """
    weights, usable = np.empty(causes.shape[1:]), learn | held_out
    for joint in range(errors.shape[1]):
        size, terms = np.abs(errors[:, joint]), causes[:, :, joint]
        shape = scipy.optimize.nnls(terms[usable], size[usable])[0]
        shape[0] = max(shape[0], size[usable].mean() / 3, 1e-12)
        ratios = size / (terms @ shape)
        weights[:, joint] = shape * max(
            max(_SIGMAS * np.sqrt(np.mean(ratios[rows] ** 2)), _MARGIN * np.quantile(ratios[rows], 0.999))
            for rows in (learn, held_out)
        )
    weights[0] = np.maximum(weights[0], least)
    weights[1] = np.maximum(weights[1], _MARGIN * friction)
    weights[3] = np.maximum(weights[3], _TIMING)
    return weights
