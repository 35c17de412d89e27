"""Estimates an arm's lag, the time from a command to the motion.

With u the command, y the reading and m their mean, a delay and a first-order lag together obey

    u - y = lag * m' - spread * m'' + offset

at low frequencies. Both sides are filtered alike, and differentiated once to remove the offset of a sagging arm. The
fit is by instrumental variables (Söderström and Stoica, System Identification, 1989), with u as the instrument.
"""

import numpy as np

from liestream.messages import Array
from liestream.motion.joint_limits import Vector

_MAX_LAG = 0.2  # s

_SMOOTHING = 0.15  # s, of each of four stages
_STILL = 1e-4  # (rad/s²)². Commands that accelerate less are skipped, so standing still erases nothing.
_MEMORY = 10.0  # s of motion
_PRIOR_WEIGHT = 2e-4  # (rad/s²)² s: the evidence that weighs as much as the prior, which is no lag


class LagEstimator:
    """Takes a command and a reading of the same instant every `interval` seconds. `lag` is in seconds."""

    def __init__(self, interval: float) -> None:
        self.lag = 0.0
        self._interval = interval
        share = interval / (_SMOOTHING + interval)
        below = np.subtract.outer(np.arange(4), np.arange(4))
        self._decay = np.tril((1.0 - share) * share ** np.abs(below))
        self._intake = share ** np.arange(1.0, 5.0)[:, None]
        # The first three derivatives of the last stage are differences between the stages.
        self._derivatives = np.array([[0, 0, 1, -1], [0, 1, -2, 1], [1, -3, 3, -1]]) / _SMOOTHING ** np.c_[1:4]
        self._stages: Array | None = None
        self._moments = np.zeros((2, 3))

    def restart(self) -> None:
        """Marks a gap in the samples. The estimate is kept."""
        self._stages = None

    def update(self, command: Vector, reading: Vector) -> None:
        sample, dof = np.array([*command, *reading]), len(command)
        if self._stages is None:
            self._stages = np.tile(sample, (4, 1))
        self._stages = self._decay.dot(self._stages) + self._intake * sample
        derivatives = self._derivatives.dot(self._stages)
        u, y = derivatives[:, :dof], derivatives[:, dof:]
        if u[1].dot(u[1]) < _STILL:
            return
        terms = 0.5 * (u + y)
        terms[0] = u[0] - y[0]
        # Correlating with the commands, which carry no noise, keeps the readings' noise from biasing the fit.
        self._moments += self._interval * (u[1:].dot(terms.T) - self._moments / _MEMORY)
        (gap, a, b), (other_gap, c, d) = self._moments.tolist()
        a, d = a + _PRIOR_WEIGHT, d + _PRIOR_WEIGHT / _SMOOTHING**2
        if (determinant := a * d - b * c) > 0.0:
            self.lag = min(max((gap * d - b * other_gap) / determinant, 0.0), _MAX_LAG)
