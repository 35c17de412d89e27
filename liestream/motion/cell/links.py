"""What may lie between an arm's encoders and its links: backlash in the gears, and links that ring.

    geared = reading + sum a_i (play_i(reading) - reading),    link = geared + sum b_j deflection_j(geared)

Each play operator has its own width (the Prandtl-Ishlinskii model of hysteresis), and each deflection obeys
d'' + 2 damping w d' + w² d = -geared'' at its own frequency w. A width or a frequency between those of two terms is
close to a mixture of the two, so the weights a and b can be found by regression.
"""

import math

import numpy as np

from liestream.messages import Array, JointState
from liestream.motion.cell.calibration import PERFECT, Calibration
from liestream.streams.clock import nanoseconds

STEP = 0.005  # s between the model's samples
WIDTHS = np.radians([0.15, 0.4, 0.8, 1.6])  # from a good gear's to a worn hobby servo's
# Up to 18 Hz; a stiffer arm deflects as the last does, only less. Steps much wider than the damping would miss so much
# of a frequency between two that the loop could still ring.
FREQUENCIES = 3.5 * 1.09 ** np.arange(20)
_DAMPING = 0.08  # of a bare arm; a mixture of terms has a wider peak, but never a narrower one
_STEP = nanoseconds(STEP)
_KEPT = 1024  # samples, which cover a window of the fit and a frame that comes two seconds late
_MOST_WAITING = nanoseconds(0.1)
_LARGEST_COUNT = 0.007  # rad, a little more than that of an encoder of ten bits
_LONGEST_EXTRAPOLATION = 60  # samples

PLAYS = slice(0, len(WIDTHS) + 1)  # The first play and the first deflection are the calibrated ones.
DEFLECTIONS = slice(PLAYS.stop, PLAYS.stop + len(FREQUENCIES) + 1)
TERMS = DEFLECTIONS.stop


class LinkModel:
    """Takes joint readings, and gives the links' past positions for any weights, in radians or metres."""

    def __init__(self, dof: int, calibration: Calibration | None) -> None:
        calibration = calibration or PERFECT
        self._slack = 0.5 * np.vstack([np.broadcast_to(calibration.backlash, dof), np.outer(WIDTHS, np.ones(dof))])
        stiff = calibration.resonance > 0.4 / STEP
        rates = 2 * np.pi * np.array([1.0 if stiff else calibration.resonance, *FREQUENCIES])
        damping = np.array([min(calibration.damping, 0.99), *[_DAMPING] * len(FREQUENCIES)])
        poles = (rates * (-damping + 1j * np.sqrt(1 - damping**2)))[:, None, None]
        # Between samples the motion is straight, so a deflection gets a kick at each, and then rings freely.
        self._kick, self._decay = 1 / (STEP * poles.imag), np.exp(poles * STEP)
        self._kick[0] *= not stiff
        # For each sample: the reading and each play's offset from it, and then every deflection that these cause.
        self._samples = np.zeros((_KEPT, 1 + len(poles), 1 + len(self._slack), dof))
        self._least_change = math.inf
        self._waiting: list[JointState] = []
        self._restart(JointState(stamp=0, q=np.zeros(dof), dq=np.zeros(dof)))

    @property
    def rounding(self) -> float:
        """The variance of an encoder's rounding. A count is the least change so far, if that is small enough."""
        return self._least_change**2 / 12 if self._least_change < _LARGEST_COUNT else 0.0

    def add(self, reading: JointState) -> None:
        """Takes a reading. One that is out of order is ignored."""
        waiting = self._waiting
        if not waiting or reading.stamp > waiting[-1].stamp:
            waiting.append(reading)
            if reading.stamp - waiting[0].stamp > _MOST_WAITING:
                self._advance()

    def between(self, first: float, last: float, weights: Array) -> tuple[float, Array]:
        """Samples that span the stamps `first` to `last`, and the stamp of the first of them.

        Each holds the link's position, and then its derivative by each weight: samples x (1 + TERMS) x joints. Before
        the oldest reading the arm stands, and after the newest it goes straight on.
        """
        self._advance()
        begin, end = math.floor((first - self._start) / _STEP), math.ceil((last - self._start) / _STEP)
        steps, newest = np.arange(begin, end + 1), self._count - 1
        samples = self._samples[np.clip(steps, max(self._count - _KEPT, 0), newest) % _KEPT]
        if end > newest > 0:
            beyond = np.clip(steps - newest, 0, _LONGEST_EXTRAPOLATION)
            samples[:, 0, 0] += beyond[:, None] * self._moved[0]
        plays, deflections = np.append(1.0, weights[PLAYS]), np.append(1.0, weights[DEFLECTIONS])
        by_deflection = plays @ samples
        by_play = (deflections @ samples.reshape(len(steps), len(deflections), -1)).reshape(len(steps), len(plays), -1)
        terms = [(plays @ by_play)[:, None], by_play[:, 1:], by_deflection[:, 1:]]
        return self._start + begin * _STEP, np.concatenate(terms, axis=1)

    def _restart(self, first: JointState) -> None:
        self._start, self._count = first.stamp, 0
        self._played = first.q + 0.0 * self._slack
        self._ringing = np.zeros(self._samples[0, 1:].shape, complex)
        self._moved = np.zeros(self._samples[0, 0].shape)

    def _advance(self) -> None:
        readings, self._waiting = self._waiting, self._waiting[-1:]
        if not self._count or readings[-1].stamp - self._start > (self._count + _KEPT) * _STEP:
            readings = readings[-1:] if self._count else readings
            self._restart(readings[0])
        steps = np.arange(self._count, (readings[-1].stamp - self._start) // _STEP + 1)
        if not len(steps):
            return
        times = [(reading.stamp - self._start) / _STEP for reading in readings]
        joints = np.array([reading.q for reading in readings]).T
        changes = np.abs(np.diff(joints))
        self._least_change = changes.min(initial=self._least_change, where=changes > 0)
        for step, q in zip(steps, np.array([np.interp(steps, times, joint) for joint in joints]).T, strict=True):
            self._played = np.minimum(np.maximum(self._played, q - self._slack), q + self._slack)
            sample = self._samples[step % _KEPT]
            sample[0, 0], sample[0, 1:] = q, self._played - q
            moved = sample[0] - self._samples[(step - 1) % _KEPT, 0] if step else self._moved
            self._ringing = (self._ringing - self._kick * (moved - self._moved)) * self._decay
            sample[1:], self._moved = self._ringing.imag, moved
        self._count += len(steps)
