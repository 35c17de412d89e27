"""The part of the torque that is linear in its parameters: rigid bodies, rotor inertia, friction and offsets."""

from collections.abc import Callable

import numpy as np

from liestream.lie import Array
from liestream.models.torque.signals import COS, DDQ, DQ, FRICTION, ROWS, SIN, Q
from liestream.robots import Robot
from liestream.robots.dynamics import Dynamics

OWN_TERMS = ROWS - DQ
_COUPLINGS = [SIN, COS, DDQ]


def shared_terms(signals: Array, bodies: Dynamics | None) -> Array:
    """The regressor that couples the joints: that of the rigid bodies, or else all joints' sin q, cos q and ddq."""
    if bodies is not None:
        return bodies.regressor(signals[Q], signals[DQ], signals[DDQ])
    return np.asarray(np.kron(np.eye(signals.shape[1]), signals[_COUPLINGS].ravel()), float)


class Physics:
    """tau = Y shared + sum_k own[k] s[k], with Y the `shared_terms` and s each joint's own signals from DQ on.

    Y is the rigid-body regressor of Atkeson, An and Hollerbach, IJRR 1986. `spread` is a square root of the covariance
    of all parameters: `shared`, then `own` row by row. It is 0 unless they were fitted.
    """

    def __init__(self, robot: Robot | None, shared: Array, own: Array, spread: Array) -> None:
        self.shared, self.own, self.spread = shared, own, spread
        self.bodies = None if robot is None else Dynamics(robot, shared)
        self.is_fitted, dof = bool(spread.any()), own.shape[1]
        linear = np.zeros((dof, ROWS, dof))  # all but the bodies, as one matrix on the flat signals
        linear[range(dof), DQ:, range(dof)] = own.T
        if robot is None:
            linear[:, _COUPLINGS] += shared.reshape(dof, len(_COUPLINGS), dof)
        self._linear = linear.reshape(dof, -1)
        self._shared_spread = spread[: len(shared)]
        self._own_spread = np.ascontiguousarray(spread[len(shared) :].reshape(OWN_TERMS, dof, -1).swapaxes(0, 1))

    @property
    def friction(self) -> Array:
        """Each joint's dry friction in steady motion."""
        return np.asarray(np.abs(self.own[FRICTION.start - DQ :].sum(axis=0)))

    def evaluator(self, signals: Array) -> Callable[[], Array]:
        """A function that computes the torque from whatever the array `signals` holds when it is called."""
        linear, flat, q, dq, ddq = self._linear.dot, signals.reshape(-1), signals[Q], signals[DQ], signals[DDQ]
        if self.bodies is None:
            return lambda: linear(flat)
        of_bodies = self.bodies.torque
        return lambda: linear(flat) + of_bodies(q, dq, ddq)

    def uncertainty(self, signals: Array) -> Array:
        """The posterior standard deviation of the torque. It grows with motion unlike that of the training."""
        effects = shared_terms(signals, self.bodies).dot(self._shared_spread)
        effects += (signals[DQ:].T[:, None] @ self._own_spread)[:, 0]
        uncertainty: Array = np.sqrt(np.vecdot(effects, effects))
        return uncertainty
