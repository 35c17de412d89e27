"""The generalised-momentum observer (De Luca and Mattone, ICRA 2003), which needs no acceleration."""

import math

import numpy as np

from liestream.lie import Array
from liestream.models.torque.signals import DDQ, DQ, LAG, TAU, Q
from liestream.robots.dynamics import Dynamics

_GAIN = 1 / (2 * LAG)  # as quick as the other estimators' filter
_STEP = 1e-6  # seconds


class MomentumObserver:
    """The residual r follows the external torque with a first-order lag:

        dr/dt = gain (tau + C^T dq - g - friction - dp/dt - r)

    p = M dq is the momentum, M the inertia matrix, C the Coriolis matrix and g the torque of gravity.
    """

    def __init__(self, bodies: Dynamics, own: Array) -> None:
        self._bodies, self._own, self._rotors = bodies, own.copy(), own[DDQ - DQ]
        self._own[DDQ - DQ] = 0
        self._zero = self._momentum = self._residual = np.zeros(own.shape[1])

    def step(self, signals: Array, dt: float) -> Array:
        """For unfiltered signals. A `dt` of 0 starts afresh."""
        q, dq = signals[Q], signals[DQ]
        momentum = self._momentum_at(q, dq)
        coriolis = (self._momentum_at(q + _STEP * dq, dq) - momentum) / _STEP  # dM/dt dq, which is C dq + C^T dq
        drive = (
            signals[TAU] + coriolis - self._bodies.torque(q, dq, self._zero) - (self._own * signals[DQ:]).sum(axis=0)
        )
        if dt:
            unexplained = drive - (momentum - self._momentum) / dt
            self._residual = unexplained + (self._residual - unexplained) * math.exp(-_GAIN * dt)
        else:
            self._residual = self._zero
        self._momentum = momentum
        return self._residual.copy()

    def _momentum_at(self, q: Array, dq: Array) -> Array:
        weight = self._bodies.torque(q, self._zero, self._zero)
        momentum: Array = self._bodies.torque(q, self._zero, dq) - weight + self._rotors * dq
        return momentum
