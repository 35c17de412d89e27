"""Estimates how an arm follows its commands: its lag, and its sag.

With u the command, y the reading and m their mean, a delay and a first-order lag together obey

    u - y = lag * m' - spread * m'' - sag

at low frequencies. Both sides are filtered alike, and differentiated once to remove the sag. The fit is by instrumental
variables (Söderström and Stoica, System Identification, 1989), with u as the instrument. What it leaves is the sag.
"""

import math

import numpy as np

from liestream.messages import Array
from liestream.motion.cell.calibration import PERFECT, Calibration
from liestream.motion.joint_limits import Vector

_MAX_LAG = 0.2  # s, unless a calibration says more

_SMOOTHING = 0.15  # s, of each of four stages
_STILL = 1e-4  # (rad/s²)². Commands that accelerate less are skipped, so standing still erases nothing.
_MEMORY = 10.0  # s of motion
_PRIOR_WEIGHT = 2e-4  # (rad/s²)² s: the evidence that weighs as much as a prior of no lag
_CALIBRATED_WEIGHT = 2e-2  # and as much as a calibration, which is about a second of following a hand
_LAG_ERROR = 0.1  # of the lag and the interval, once it is learnt
_MAX_SAG = 0.05  # rad or m. It bounds how much harder a blocked arm is made to push.
_LEAST_SAG = 5e-5  # rad or m; smaller changes are left alone
_COUNTS = 0.6  # and so are those below this many encoder counts, or the joint would hunt between two counts


class LagEstimator:
    """Takes a command and a reading of the same instant every `interval` seconds.

    `lag` is in seconds, and `spread` in s²: half the square of the lag's first-order part. `sag` is each joint's
    reading less its command, at rest.
    """

    def __init__(self, interval: float, dof: int, calibration: Calibration | None = None) -> None:
        known = calibration or PERFECT
        self.lag, self.spread = self._prior = known.delay + known.lag, known.lag**2 / 2
        self.sag: list[float] = np.broadcast_to(known.sag, dof).tolist()
        self._max_lag, self._max_sag = max(_MAX_LAG, 1.5 * self.lag), max(_MAX_SAG, 1.5 * max(map(abs, self.sag)))
        self._weight = _CALIBRATED_WEIGHT if calibration else _PRIOR_WEIGHT
        self._unknown_lag = 0.0 if calibration else _MAX_LAG
        self._interval = interval
        share = interval / (_SMOOTHING + interval)
        below = np.subtract.outer(np.arange(4), np.arange(4))
        self._decay = np.tril((1.0 - share) * share ** np.abs(below))
        self._intake = share ** np.arange(1.0, 5.0)[:, None]
        # Derivatives are differences between the stages: three of the last stage, then the third with two of its own.
        differences = [[0, 0, 1, -1], [0, 1, -2, 1], [1, -3, 3, -1], [0, 0, 1, 0], [0, 1, -1, 0], [1, -2, 1, 0]]
        self._derivatives = np.array(differences) / _SMOOTHING ** np.c_[[1, 2, 3, 0, 1, 2]]
        self._stages: Array | None = None
        self._moments = np.zeros((2, 3))
        self._reading: Vector = ()
        self._count = math.inf  # the least change of a reading so far

    def restart(self) -> None:
        """Marks a gap in the samples. The estimates are kept."""
        self._stages = None

    def update(self, command: Vector, reading: Vector) -> None:
        sample, dof = np.array([*command, *reading]), len(command)
        if self._stages is None:
            # At first the command is the reading, from which a calibrated arm is about to sag.
            settled = reading if self._reading else np.add(reading, self.sag)
            self._stages, self._reading = np.tile([*command, *settled], (4, 1)), list(reading)
        self._stages = self._decay.dot(self._stages) + self._intake * sample
        derivatives = self._derivatives.dot(self._stages)
        u, y = derivatives[:, :dof], derivatives[:, dof:]
        terms = 0.5 * (u + y)
        terms[::3] = u[::3] - y[::3]
        self._follow_sag(reading, terms[3:])
        if u[1].dot(u[1]) >= _STILL:
            # Correlating with the commands, which carry no noise, keeps the readings' noise from biasing the fit.
            self._moments += self._interval * (u[1:3].dot(terms[:3].T) - self._moments / _MEMORY)
            self._solve()

    def _follow_sag(self, reading: Vector, terms: Array) -> None:
        changes = [abs(new - old) for new, old in zip(reading, self._reading, strict=True) if new != old]
        self._count, self._reading = min([self._count, *changes]), list(reading)
        least, most = max(_COUNTS * self._count, _LEAST_SAG), self._max_sag
        # An error of the lag looks like sag while a joint moves, so the sag changes only by what that cannot explain.
        unlearnt = self._weight / (self._weight + max(float(self._moments[0, 1]), 0.0))
        doubt, sags = _LAG_ERROR * (self.lag + self._interval) + self._unknown_lag * unlearnt, []
        for old, (gap, velocity, acceleration) in zip(self.sag, terms.T.tolist(), strict=True):
            found = self.lag * velocity - self.spread * acceleration - gap
            band = least + doubt * (abs(velocity) + _SMOOTHING * abs(acceleration))
            sags.append(min(max(min(max(old, found - band), found + band), -most), most))
        self.sag = sags

    def _solve(self) -> None:
        (gap, a, b), (other_gap, c, d) = self._moments.tolist()
        first, second = self._weight, self._weight / _SMOOTHING**2
        gap, other_gap, a, d = gap + first * self._prior[0], other_gap - second * self._prior[1], a + first, d + second
        if (determinant := a * d - b * c) > 0.0:
            self.lag = min(max((gap * d - b * other_gap) / determinant, 0.0), self._max_lag)
            self.spread = min(max((c * gap - a * other_gap) / determinant, 0.0), self.lag**2 / 2)
