"""Innovation gating: tells an outlier from a jump or a sharp turn, which all begin with one large innovation."""

from enum import Enum, auto

import numpy as np

from liestream.messages import Array

# Pairs are for rotation (rad) and position (m). All are empirical, for a marker moved by hand: a tighter gate delays
# real manoeuvres by a frame or two, and a wider one passes outliers on to the arm.
_FIRST_INNOVATION = np.array([0.02, 0.004])  # assumed until the usual one has been learnt
_ALWAYS_ALLOWED = np.array([0.01, 0.0005])  # keeps the gate open for a detector without noise
_ORDINARY_ACCELERATION = np.array([10.0, 1.5])  # per s²
_MAX_VELOCITY_CHANGE = np.array([10.0, 2.5])  # per s, the most that is plausible within a frame
_DEVIATIONS = 5.0  # more than the customary 3, since a detector's errors have heavy tails
_LEARNING_RATE = 0.15  # a memory of about seven frames
_SAME_OFFSET = 0.25  # Offsets that differ by less than this share are one jump.
_SAME_DIRECTION = 0.7  # the cosine of about 45 degrees
_JUMP_MEASUREMENTS, _JUMP_SECONDS = 3, 0.06  # Either confirms a jump; two outliers in a row at 30 Hz do not.
_MAX_SUSPECTS = 4  # one more than a jump needs


class Verdict(Enum):
    """What a measurement means for the track."""

    FITS = auto()
    SUSPECT = auto()  # the next measurements will tell
    TURNED = auto()  # this measurement and the suspect one before it are true
    JUMPED = auto()  # the target moves as before, somewhere else
    LOST = auto()  # nothing explains the last measurements


class OutlierGate:
    """A validation gate (Bar-Shalom and Fortmann, Tracking and Data Association, 1988) that learns its own size.

    A measurement fits if |offset| <= floor + deviations * usual offset * frames elapsed + acceleration * elapsed² / 2.
    """

    def __init__(self) -> None:
        self.usual_square: Array = _FIRST_INNOVATION**2  # of the offset's length, for rotation and for position
        self._suspects: list[tuple[float, Array]] = []

    def classify(self, offset: Array, variance: Array, elapsed: float, period: float) -> Verdict:
        """`offset` is the innovation and `variance` the stated pair, `elapsed` s after the last accepted one."""
        usual = np.sqrt(self.usual_square + variance)
        frames = max(elapsed / period, 1.0)
        allowed = _ALWAYS_ALLOWED + _DEVIATIONS * usual * frames + _ORDINARY_ACCELERATION * elapsed**2 / 2
        length = _lengths(offset)
        verdict = self._explain(offset, elapsed, allowed) if self._suspects else None
        if verdict is None:
            verdict = Verdict.FITS if (length <= allowed).all() else Verdict.SUSPECT
        if verdict is Verdict.SUSPECT:
            self._suspects.append((elapsed, offset))
            if len(self._suspects) < _MAX_SUSPECTS:
                return verdict
            # Perhaps it is the noise that has grown, which only the suspect measurements can show.
            verdict, length = Verdict.LOST, _lengths(offset - self._suspects[-2][1])
        if verdict is not Verdict.JUMPED:
            self.usual_square = self.usual_square + _LEARNING_RATE * ((length / frames) ** 2 - self.usual_square)
        self._suspects.clear()
        return verdict

    def _explain(self, offset: Array, elapsed: float, allowed: Array) -> Verdict | None:
        """The verdict if this offset continues the suspect ones before it."""
        scale = np.repeat(allowed, 3)
        now = offset / scale
        size = np.linalg.norm(now)
        alike = [when for when, old in self._suspects if np.linalg.norm(now - old / scale) < _SAME_OFFSET * size]
        if alike:
            confirmed = len(alike) + 1 >= _JUMP_MEASUREMENTS or elapsed - alike[0] >= _JUMP_SECONDS
            return Verdict.JUMPED if confirmed else Verdict.SUSPECT
        when, last = self._suspects[-1]
        before, growth = last / scale, (offset - last) / scale
        onward = growth @ before > _SAME_DIRECTION * np.linalg.norm(growth) * np.linalg.norm(before)
        plausible = (_lengths(offset - last) <= _MAX_VELOCITY_CHANGE * (elapsed - when)).all()
        return Verdict.TURNED if onward and plausible else None


def _lengths(offset: Array) -> Array:
    lengths: Array = np.sqrt(np.square(offset).reshape(2, 3).sum(axis=1))
    return lengths
