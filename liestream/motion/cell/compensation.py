"""Command shaping: offsets on the commands that make the links go where they are meant to, and not ring.

    command = link + offset + notch,    offset -> flank - sag

`flank` is plus or minus half the backlash, for the side on which a joint drives: an inverse of the backlash (Tao and
Kokotović, Adaptive Control of Systems with Actuator and Sensor Nonlinearities, 1996). The offset follows it by a
second-order filter, so that crossing the gap does not strike the gears. The notch takes the links' resonance w out of
the motion, as the filter (s² + 2 damping w s + w²) / (s² + 2 wide w s + w²), at the cost of a `delay`.
"""

import math
from operator import add, sub

import numpy as np

from liestream.motion.cell.calibration import PERFECT, Calibration
from liestream.motion.joint_limits import Vector

_RATE, _DAMPING = 22.0, 0.85  # rad/s. The gap is crossed in about 0.2 s: quicker shakes the arm, and slower trails.
_LEAD = 0.05  # s by which a reversal is anticipated, to make up for most of that filter; more amplifies noise
_TRAVEL = 0.5  # of the backlash: the way back that counts as a whole reversal, so that noise does not cross the gap
# A link that is left in the gap, by more than this share of half the backlash, is fetched at this rate (1/s).
_TOLERATED, _FETCHING = 0.15, 10.0
_WIDE = 0.3  # A wider notch delays more than it calms.
_STIFF = 10.0  # Hz. A servo's commands hardly reach a higher resonance.


class Compensation:
    """Holds each joint's offset, in radians or metres, and advances it by `period` seconds."""

    def __init__(self, dof: int, period: float, calibration: Calibration | None) -> None:
        known = calibration or PERFECT
        self._period, self._rate = period, min(_RATE, 0.5 / period)
        self._slack: list[float] = (0.5 * np.broadcast_to(known.backlash, dof)).tolist()
        self._resonance = math.tau * known.resonance
        rings = known.resonance < min(_STIFF, 0.2 / period) and known.damping < _WIDE
        self.delay = 2.0 * (_WIDE - known.damping) / self._resonance if rings else 0.0  # s
        self._zeros = self._offsets = self._flanks = [0.0] * dof
        self._geared: Vector = ()
        self.hold()

    def hold(self) -> None:
        """Keeps the offsets as they are, while the arm brakes or follows commands for its joints."""
        self._velocities = self._notch = self._notch_velocities = self._zeros
        self._ahead: Vector = ()

    def links(self, q: Vector, dq: Vector) -> tuple[Vector, Vector]:
        """The positions and velocities that the commands `q` and `dq` are meant to give the links."""
        if self._offsets is not self._zeros:
            q, dq = list(map(sub, q, self._offsets)), list(map(sub, dq, self._velocities))
        if self.delay:
            q, dq = list(map(sub, q, self._notch)), list(map(sub, dq, self._notch_velocities))
        return q, dq

    def commands(self, wanted: Vector, q: Vector, reading: Vector, lag: float, sag: Vector) -> Vector:
        """The velocities to command for one period, if the links at `q` are to move with `wanted`."""
        commanded = wanted
        if any(self._slack):
            self._choose_flanks(wanted, q, reading, lag + self.delay)
        if self._offsets is not self._zeros or any(self._flanks) or any(sag):
            period, rate = self._period, self._rate
            self._velocities = [
                v + period * rate * (rate * (flank - drop - x) - 2.0 * _DAMPING * v)
                for x, v, flank, drop in zip(self._offsets, self._velocities, self._flanks, sag, strict=True)
            ]
            self._offsets = [x + period * v for x, v in zip(self._offsets, self._velocities, strict=True)]
            commanded = list(map(add, commanded, self._velocities))
        if self.delay:
            self._advance_notch(wanted)
            commanded = list(map(add, commanded, self._notch_velocities))
        return commanded

    def _choose_flanks(self, wanted: Vector, q: Vector, reading: Vector, lag: float) -> None:
        ahead = [x + _LEAD * v for x, v in zip(q, wanted, strict=True)]
        flanks, geared = [], []
        for joint, slack in enumerate(self._slack):
            link = min(max((self._geared or reading)[joint], reading[joint] - slack), reading[joint] + slack)
            error, tolerated = q[joint] - lag * wanted[joint] - link, _TOLERATED * slack
            fetched = _FETCHING * self._period * (error - min(max(error, -tolerated), tolerated))
            flank = self._flanks[joint] + (ahead[joint] - (self._ahead or ahead)[joint]) / _TRAVEL + fetched
            flanks.append(min(max(flank, -slack), slack))
            geared.append(link)
        self._flanks, self._geared, self._ahead = flanks, geared, ahead

    def _advance_notch(self, wanted: Vector) -> None:
        """notch'' + 2 wide w notch' + w² notch = -w² delay wanted, by a step that keeps its frequency."""
        period, w = self._period, self._resonance
        stiffness, friction = 4.0 * math.sin(0.5 * w * period) ** 2 / period, _WIDE * w * period
        self._notch_velocities = [
            (v * (1.0 - friction) - stiffness * (x + self.delay * u)) / (1.0 + friction)
            for x, v, u in zip(self._notch, self._notch_velocities, wanted, strict=True)
        ]
        self._notch = [x + period * v for x, v in zip(self._notch, self._notch_velocities, strict=True)]
