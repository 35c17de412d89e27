"""Chooses a starting configuration for an arm that comes without one."""

import numpy as np

from liestream.messages import Array
from liestream.robots.kinematics import Kinematics

_ROUNDS = ((0.8, 600), (0.4, 150), (0.2, 100), (0.1, 100), (0.05, 100))  # spread in half ranges, and tries
_CLEARANCE = 0.8  # the share of each range that is searched


def find_home(kinematics: Kinematics, lower: Array, upper: Array) -> Array:
    """A configuration far from singularities and limits, by a seeded search that narrows round by round.

    Among those it prefers the elbow up, and the tip above the base with its z axis down. It ignores collisions.
    """
    middle, half_range = spans(lower, upper)
    random = np.random.default_rng(0)
    best, reach = np.zeros(len(lower)), 0.0
    for spread, tries in _ROUNDS:
        steps = random.uniform(-spread, spread, (tries, len(lower)))
        offsets = np.vstack([best, np.clip(best + steps, -_CLEARANCE, _CLEARANCE)])
        candidates = middle + half_range * offsets
        heights = np.array([kinematics.link_origins(q)[1:, 2] for q in candidates])
        results = [kinematics.pose_and_jacobian(q) for q in candidates]
        poses, jacobians = (np.array(part) for part in zip(*results, strict=True))
        reach = reach or float(np.linalg.norm(jacobians[:, 3:], axis=1).max()) or 1.0
        posture = _posture((heights - heights[:, :1]) / reach, poses)
        best = offsets[np.argmax(_conditioning(jacobians, reach) + posture - 0.5 * (offsets**2).sum(axis=1))]
    home: Array = middle + half_range * best
    return home


def spans(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The middle and the half width of each joint's range, cut to one turn as near to zero as it can be."""
    half_range = np.minimum(upper / 2 - lower / 2, np.pi)
    return np.clip(0.0, lower + half_range, upper - half_range), half_range


def _conditioning(jacobians: Array, reach: float) -> Array:
    unitless = jacobians / np.array([1, 1, 1, reach, reach, reach])[:, None]
    singular_values = np.linalg.svd(unitless, compute_uv=False)
    # A planar arm with redundant joints lacks some directions everywhere; score it by the weakest that it has.
    rank = (singular_values.max(axis=0) > 1e-6).sum()
    merit: Array = np.log(singular_values[:, rank - 1] + 1e-12)
    return merit


def _posture(heights: Array, poses: Array) -> Array:
    """`heights` are those of the joints and the tip above the first joint, as shares of the reach."""
    tip_too_low = np.maximum(0.2 - heights[:, -1], 0.0)
    elbow_up = np.minimum(heights[:, 1:-1], 0.3).sum(axis=1)
    merit: Array = 2 * elbow_up - 5 * tip_too_low - 0.5 * poses[:, 2, 2]
    return merit
