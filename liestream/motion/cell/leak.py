"""Online identification of how the arm's own motion leaks into a target's measured pose.

Whatever the encoders miss looks like motion of the target, which a servo would predict and follow, and so excite
itself. A measurement that is placed with the joints q, where the links were at link(t), becomes

    target(t) = placed + J (link(t - offset) + blur * curvature - q) + readout * S velocity

with J the Jacobian of the placed pose, and S its correction for a rolling shutter. The parameters are those that make
the target's path the most predictable. This is the direct prediction-error method (Ljung, System Identification,
1999), which holds in a closed loop: the arm answers a surprise of the target only some frames later, and a leak shows
at once. Each update is a Gauss-Newton step on the last few seconds, and older rows are summed into the prior.
"""

from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from liestream.messages import Array
from liestream.motion.cell.calibration import Calibration
from liestream.motion.cell.links import DEFLECTIONS, PLAYS, STEP, TERMS, LinkModel
from liestream.motion.cell.whitening import ORDERS, extrapolation_errors, whitener
from liestream.streams.clock import NS

OFFSET, BLUR, READOUT = TERMS, TERMS + 1, TERMS + 2  # the parameters after the weights of the links' terms
_PARAMETERS = TERMS + 3
# Standard deviations of a play's and a deflection's weight, the offset (s), the blur and the readout (s): among cells,
# and after a calibration, which does not give the blur.
_PRIOR = 0.4, 0.4, 0.04, 0.7, 0.02
_CALIBRATED = 0.02, 0.02, 0.0005, 0.7, 0.001
_SPARSITY = 15.0  # An arm has few of the terms, so each weight has an exponential prior too, of this rate.
_OFFSETS = np.arange(-0.04, 0.121, 0.02)  # s, at which the search starts: closer than half a cycle of any ringing
_SAME_OFFSET = 0.01  # s
_LONGEST_READOUT = 0.1  # s
_BLUR_STEPS = 4  # A blur of one is the mean of the positions so many steps before and after.
# A parabola and a line through those steps give the value and the velocity, without most of an encoder's rounding.
_TIMES = STEP * np.arange(-_BLUR_STEPS, _BLUR_STEPS + 1)
_SMOOTHED, _SLOPE = np.linalg.pinv(np.vander(_TIMES, 3))[-1], _TIMES / (_TIMES @ _TIMES)

LONGEST_GAP = 0.25  # s between samples of one path
_LEAST_GAP = 0.024  # s. Closer samples show only noise, and are skipped.
_WINDOW = 2.5  # s
_FEWEST_ROWS = 4
_FIT_EVERY, _SEARCH_EVERY = 2, 6  # samples
_MEMORY = 1000  # samples
_LEAST_VARIANCES = 1e-4**2, 1e-5**2  # rad² and m², below which a leak does no harm
_DISTRUST = 2.0  # Whitened rows count as if their variance were this, since they are not quite independent.
# The chi-square by which another offset must fit better, and the most that the past and a calibration can add to that.
_DECISIVE, _MOST_TRUST = 8.0, 50.0


class Sample(NamedTuple):
    """A measurement, placed with the joints `q`.

    `coordinates` are the sum of the target's small rotations and its position. `jacobian` is their derivative by the
    joints, and `shutter` by the readout time and the target's velocity relative to the camera, 6x3.
    """

    stamp: int
    coordinates: Array
    q: Array
    jacobian: Array
    shutter: Array


class LeakEstimator:
    """`values` are the parameters, and `prior` what the calibration gives for them, whose offset is already taken off.

    `overruled` says that the calibration has proved wrong, and no longer counts.
    """

    def __init__(self, links: LinkModel, calibration: Calibration | None) -> None:
        self._links = links
        self.prior = np.zeros(_PARAMETERS)
        self.prior[[PLAYS.start, DEFLECTIONS.start, READOUT]] = 1.0, 1.0, calibration.readout if calibration else 0.0
        self.values = self._mean = self.prior
        self.overruled = False
        self._units = _for_each_parameter(*_PRIOR)
        # Information beyond the prior's, in its units: the calibration's, which lasts, and that of past rows.
        self._learnt = np.zeros((_PARAMETERS, _PARAMETERS))
        self._trusted = np.diag((self._units / _for_each_parameter(*_CALIBRATED)) ** 2 - 1) * bool(calibration)
        self._sparsity = _for_each_parameter(_SPARSITY, _SPARSITY, 0.0, 0.0, 0.0) * (self.prior == 0) * self._units
        # Weights that could be negative would mimic a delay, and leave the stamps wrong.
        self._least = _for_each_parameter(0.0, 0.0, _OFFSETS[0], 0.0, self.prior[READOUT] - _LONGEST_READOUT)
        self._samples: list[Sample] = []
        self._count = 0

    def joints(self, stamp: int) -> tuple[Array, Array]:
        """The links' positions at the exposure of a frame with this stamp, and their derivatives by the weights."""
        stamps, offset = np.array([float(stamp)]), self.values[OFFSET]
        terms = _Terms(self._links, stamps, self.values, offset, offset).at(offset)[0]
        return terms[0], terms[1:]

    def corrected(self, samples: list[Sample]) -> Array:
        """The last sample's coordinates without the leak. Those before it give the target's velocity."""
        offset = self.values[OFFSET]
        coordinates: Array = _Path(self._links, samples, self.values, offset, offset).columns(offset)[-1, :, 0]
        return coordinates

    def update(self, sample: Sample) -> None:
        samples = self._samples
        gap = (sample.stamp - samples[-1].stamp) / NS if samples else _LEAST_GAP
        if not 0 <= gap <= LONGEST_GAP:
            samples.clear()
        elif gap < _LEAST_GAP:
            return
        samples.append(sample)
        self._count += 1
        if len(samples) >= ORDERS + _FEWEST_ROWS and self._count % _FIT_EVERY == 0:
            self._fit(search=self._count % _SEARCH_EVERY == 0)

    def _fit(self, search: bool) -> None:
        start, offset = self.values, self.values[OFFSET]
        offsets = _OFFSETS[abs(_OFFSETS - offset) > _SAME_OFFSET] if search else []
        path = _Path(self._links, self._samples, start, min([offset, *offsets]), max([offset, *offsets]))
        columns, weights = path.columns(offset), extrapolation_errors(path.times)
        halves = zip(np.split(columns[:, :, 0], 2, axis=1), _LEAST_VARIANCES, strict=True)
        whiteners = [whitener(weights, half, least) for half, least in halves]

        def whitened(columns: Array) -> Array:
            scaled = columns * (np.append(1.0, self._units) / np.sqrt(_DISTRUST))
            halves = zip(np.split(scaled, 2, axis=1), whiteners, strict=True)
            return np.hstack([axes @ np.tensordot(over_time, half, 1) for half, (over_time, axes) in halves])

        rows = whitened(columns)
        self.values = self._solve(rows, start, self._mean, self._trusted + self._learnt)[1]
        if search:
            # Ringing makes the cost periodic in the offset. The past counts only so far, or a wrong one would last.
            starts = [np.where(np.arange(_PARAMETERS) == OFFSET, other, start) for other in offsets]
            rivals = [self._solve(whitened(path.columns(each[OFFSET])), each, self.prior, 0.0) for each in starts]
            cost, values = min(rivals, key=itemgetter(0))
            moved, past = values[OFFSET] - self.values[OFFSET], self._trusted + self._learnt + np.eye(_PARAMETERS)
            contradiction = (moved / self._units[OFFSET]) ** 2 / np.linalg.inv(past)[OFFSET, OFFSET]
            own = self._solve(rows, start, self.prior, self._trusted)[0]
            if own - cost > _DECISIVE + min(contradiction, _MOST_TRUST) and abs(moved) > _SAME_OFFSET:
                self.overruled |= bool(self._trusted.any())
                self.values, self._mean = values, self.prior
                self._trusted = self._learnt = np.zeros_like(past)
                return
        self._retire(rows[: min(int(np.searchsorted(path.times, -_WINDOW)), len(rows) - _FEWEST_ROWS)], start)

    def _solve(self, rows: Array, start: Array, mean: Array, learnt: Array | float) -> tuple[float, Array]:
        """The least chi-square and its parameters, for `rows` that were linearised at `start`."""
        flat, known = rows.reshape(-1, rows.shape[2]), learnt + np.eye(_PARAMETERS)
        gram, away, room = flat.T @ flat, (start - mean) / self._units, (start - self._least) / self._units
        information, gradient = known + gram[1:, 1:], known @ away + gram[0, 1:] + self._sparsity
        root = np.linalg.cholesky(information)
        step = nnls(root.T, room @ root - np.linalg.solve(root, gradient))[0] - room
        values = start + self._units * step
        values[OFFSET] = min(values[OFFSET], _OFFSETS[-1])
        cost = gram[0, 0] + 2 * self._sparsity @ room + away @ known @ away
        return float(cost + step @ (2 * gradient + information @ step)), values

    def _retire(self, rows: Array, start: Array) -> None:
        """Moves the oldest rows into the prior. Its information fades, but its mean stays while the arm rests."""
        flat = rows.reshape(-1, rows.shape[2])
        gram = flat.T @ flat
        pull = gram[1:, 1:] @ ((start - self._mean) / self._units) - gram[0, 1:]
        self._learnt = (1 - len(rows) / _MEMORY) * self._learnt + gram[1:, 1:]
        known = self._trusted + self._learnt + np.eye(_PARAMETERS)
        self._mean = self._mean + self._units * np.linalg.solve(known, pull)
        del self._samples[: len(rows)]


def _for_each_parameter(play: float, deflection: float, *rest: float) -> Array:
    values = np.zeros(_PARAMETERS)
    values[PLAYS], values[DEFLECTIONS], values[OFFSET:] = play, deflection, rest
    return values


class _Terms:
    """The blurred links and their derivatives by all but the readout, at frames' stamps less a range of offsets."""

    def __init__(self, links: LinkModel, stamps: Array, values: Array, least: float, most: float) -> None:
        margin, n = (_BLUR_STEPS + 1) * STEP, _BLUR_STEPS
        first, terms = links.between(stamps[0] - (most + margin) * NS, stamps[-1] + (margin - least) * NS, values)
        around = sliding_window_view(terms, 2 * n + 1, axis=0)
        terms, link = around @ _SMOOTHED, around[:, :1]
        curvature = (link[..., 0] + link[..., -1]) / 2 - terms[:, :1]
        terms[:, :1] += values[BLUR] * curvature
        self._samples = np.hstack([terms, link @ -_SLOPE, curvature])
        self._steps = (stamps - first) / NS / STEP - n

    def at(self, offset: float) -> Array:
        steps = self._steps - offset / STEP
        below = steps.astype(np.intp)
        early = self._samples[below]
        between: Array = early + (steps - below)[:, None, None] * (self._samples[below + 1] - early)
        return between


class _Path:
    """Successive samples, and what the model makes of them."""

    def __init__(self, links: LinkModel, samples: list[Sample], values: Array, least: float, most: float) -> None:
        stamps, self._coordinates, self._q, self._jacobians, self._shutters = (
            np.array(column, float) for column in zip(*samples, strict=True)
        )
        self.times = (stamps - stamps[-1]) / NS
        self._terms, self._readout = _Terms(links, stamps, values, least, most), values[READOUT]

    def columns(self, offset: float) -> Array:
        """The corrected coordinates, and their derivatives by the parameters: samples x 6 x (1 + parameters)."""
        terms = self._terms.at(offset)
        terms[:, 0] -= self._q
        columns = self._jacobians @ terms.mT
        columns[:, :, 0] += self._coordinates
        # The target's part of the relative velocity is smooth enough for differences, and the arm's is known.
        velocity = columns[:, 3:, 1 + OFFSET]
        if (count := len(self.times)) > 1:
            velocity = velocity + np.gradient(columns[:, 3:, 0], self.times, axis=0, edge_order=2 if count > 2 else 1)
        by_readout = self._shutters @ velocity[:, :, None]
        columns[:, :, :1] += self._readout * by_readout
        return np.concatenate([columns, by_readout], axis=2)
