"""The models of a target's motion that the Kalman filter bank tries: white noise through a transfer function.

A model's states are a coordinate and its expected derivatives. A bandwidth sets the ratio of process noise to
measurement noise, so neither need be known.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from liestream.messages import Array

STATES = 5
_BANDWIDTHS = (1.0, 6.0, 11.0, 18.0, 30.0, 50.0, 100.0)  # rad/s, from standing still to the Nyquist rate at 30 Hz
_NOMINAL_PERIOD = 1 / 30  # the bandwidths are exact at this frame period
_FIRST_BANDWIDTH = 50.0  # even a slow filter must soon learn a velocity that was there from the start
_UNKNOWN_VELOCITY = np.diag([1e2, 1e5, 0.0, 0.0, 0.0])  # in measurement variances: enough to outweigh all history
_TERMS = 24  # of the power series
_LONGEST_SERIES = 0.15  # seconds over which that many terms are exact

# The denominators, highest power first, of the models whose noise drives only the highest derivative.
_SMOOTH: tuple[tuple[float, ...], ...] = (
    (1, 0, 0),  # constant velocity
    (1, 5, 0),  # comes to rest
    *((1, 0.05 * rate, rate**2, 0) for rate in (1.0, 2.2, 3.5, 5.0, 7.5)),  # oscillates, in rad/s, barely damped
    *((1, 0.05 * rate, rate**2, 0, 0) for rate in (1.2, 2.5, 4.0, 6.0, 9.0)),  # oscillates about a drift
)
# A hand's acceleration has a broad hump where it sways, and above that is nearly white: its small corrections. Each
# pair is the hump's rate and the rate from which the white part leads, in rad/s.
_SWAYS, _SWAY_DAMPING = ((2.0, 2.0), (3.5, 5.0)), 0.3
_CORRECTIONS = 22.0  # rad/s, beyond which voluntary motion fades. The models without this limit allow for a tremor.
_HAND_BANDWIDTHS = (12.0, 20.0, 35.0, 60.0, 100.0)
_UNPREDICTABLE_BANDWIDTHS = (1.0, 3.0, 10.0, 30.0)  # of random walks, which smooth and never extrapolate


def _transfer_functions() -> Iterator[tuple[Array, Array, float]]:
    """Each model's numerator and denominator, and the rate at which its derivatives are unknown at first."""
    for poles, bandwidth in product(_SMOOTH, _BANDWIDTHS):
        yield np.array([bandwidth ** (len(poles) - 1)]), np.array(poles, float), bandwidth
    for (sway, white), bandwidth in product(_SWAYS, _HAND_BANDWIDTHS):
        above, below = bandwidth**2 * np.array([1.0, white]), np.array([1.0, 2 * _SWAY_DAMPING * sway, sway**2, 0.0])
        fading, first = (1.0, math.sqrt(2) * _CORRECTIONS, _CORRECTIONS**2), min(bandwidth, _CORRECTIONS)
        yield above, below, first
        yield _CORRECTIONS**2 * above, np.convolve(below, fading), first
    for bandwidth in _UNPREDICTABLE_BANDWIDTHS:
        yield np.array([bandwidth]), np.array([1.0, 0.0]), bandwidth


class MotionModels:
    """The exact transition and process noise of every model, as power series in the time step.

    `start` is the covariance of a new track, and `unknown_velocity` what a sharp turn adds to it.
    """

    def __init__(self) -> None:
        models = list(_transfer_functions())
        self.count = len(models)
        self.start = np.zeros((self.count, STATES, STATES))
        system, noise_input = np.zeros_like(self.start), np.zeros((self.count, STATES, 1))
        for i, (above, below, rate) in enumerate(models):
            order = len(below) - 1
            system[i, :order, :order] = np.eye(order, k=1)
            system[i, order - 1, :order] -= below[:0:-1]
            # The noise enters each derivative by a coefficient of the transfer function's series in 1 / s.
            series = np.polydiv(np.append(above, np.zeros(order)), below)[0]
            noise_input[i, order - len(series) : order, 0] = series * math.sqrt(_NOMINAL_PERIOD)
            self.start[i, :order, :order] = np.diag(rate ** (2.0 * np.arange(order)))
            self.start[i, 1, 1] = max(rate, _FIRST_BANDWIDTH) ** 2 if order > 1 else 0.0
        self.unknown_velocity = _UNKNOWN_VELOCITY * (self.start > 0)
        transition = [np.broadcast_to(np.eye(STATES), system.shape)]
        noise = [np.zeros_like(system), noise_input @ noise_input.mT]
        for k in range(1, _TERMS):
            transition.append(system @ transition[-1] / k)
            noise.append((system @ noise[-1] + noise[-1] @ system.mT) / (k + 1))
        self._transition = np.reshape(transition, (_TERMS, -1))
        self._noise = np.reshape(noise[:_TERMS], (_TERMS, -1))
        self._powers = np.arange(_TERMS, dtype=np.float64)

    def transition(self, seconds: float) -> Array:
        if abs(seconds) > _LONGEST_SERIES:
            half = self.transition(seconds / 2)
            return half @ half
        return self._sum(self._transition, seconds)

    def noise(self, seconds: float) -> Array:
        if seconds > _LONGEST_SERIES:
            half, step = self.noise(seconds / 2), self.transition(seconds / 2)
            return step @ half @ step.mT + half
        return self._sum(self._noise, seconds)

    def _sum(self, series: Array, seconds: float) -> Array:
        total: Array = seconds**self._powers @ series
        return total.reshape(self.start.shape)
