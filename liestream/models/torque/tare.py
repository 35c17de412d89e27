"""Taring: removes drift and a new payload from the external torque."""

import numpy as np

from liestream.lie import Array
from liestream.models.torque.signals import DDQ, DQ, ROWS, Q
from liestream.robots import Robot
from liestream.robots.dynamics import PER_LINK, Dynamics

_AVERAGING = 0.08  # seconds
_READY = 0.5
_LEVER = 0.1  # metres from the tip within which a payload is expected
_UNEXPLAINED = 0.3  # if a weight leaves more than this share of the torque, it is drift


class Tare:
    """Keeps a moving average of the residual. Once `waiting` is set, it fits a payload and an offset to that."""

    def __init__(self, robot: Robot | None, dof: int) -> None:
        self.waiting = False
        self._robot, self._mean, self._age = robot, np.zeros(dof), 0.0
        self._signals = np.zeros((ROWS, dof))
        self._offset: Array | None = None
        self._payload: Dynamics | None = None

    def observe(self, residual: Array, signals: Array, age: float) -> None:
        """Takes the residual `age` seconds into unbroken readings."""
        dt, self._age = max(age - self._age, 0.0), age
        share = dt / (dt + _AVERAGING) if age else 1.0
        self._mean += (residual - self._mean) * share
        self._signals += (signals - self._signals) * share  # so that a moving arm's pose lags as its residual does
        if self.waiting and age >= _READY:
            self._settle()

    def bias(self, signals: Array) -> Array | None:
        """What to subtract from the residual, once there has been a tare."""
        if self._payload is None or self._offset is None:
            return self._offset
        return self._offset + self._payload.torque(signals[Q], signals[DQ], signals[DDQ])

    def _settle(self) -> None:
        self.waiting, self._payload, self._offset = False, None, self._mean.copy()
        if self._robot is None:
            return
        bodies, signals = Dynamics(self._robot), self._signals
        payloads = np.column_stack([bodies.kilogram_at_tip(), _LEVER * np.eye(PER_LINK)[:, 1:4]])
        terms = bodies.regressor(signals[Q], signals[DQ], signals[DDQ])[:, -PER_LINK:] @ payloads
        amounts = np.linalg.lstsq(terms, self._mean, rcond=0.05)[0]
        rest = self._mean - terms @ amounts
        if np.linalg.norm(rest) < _UNEXPLAINED * np.linalg.norm(self._mean):
            parameters = np.zeros(PER_LINK * self._robot.dof)
            parameters[-PER_LINK:] = payloads @ amounts
            self._payload, self._offset = Dynamics(self._robot, parameters), rest
