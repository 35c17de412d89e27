"""Tells an outlier from a jump and from a sharp turn, which all begin with one sighting far from the prediction."""

from enum import Enum, auto

import numpy as np

from liestream.messages import Array

# Pairs are for rotation (rad) and position (m).
_FIRST_SURPRISE = np.array([0.02, 0.004])
_ALWAYS_ALLOWED = np.array([0.01, 0.0005])
_ORDINARY_ACCELERATION = np.array([10.0, 1.5])  # per s²
_FASTEST_TURN = np.array([10.0, 2.5])  # the greatest believable change of velocity within a frame, per s
_DEVIATIONS = 5.0
_LEARNING_RATE = 0.15
_SAME_OFFSET = 0.25  # as a share of the offset
_JUMP_SIGHTINGS, _JUMP_SECONDS = 3, 0.06  # either is enough
_MOST_DOUBTS = 4


class Verdict(Enum):
    """What a sighting means for the track."""

    FITS = auto()
    DOUBTFUL = auto()  # the next sightings will tell
    TURNED = auto()  # this sighting and the doubtful one before it are true
    JUMPED = auto()  # the target moves as before, somewhere else
    LOST = auto()  # nothing explains the last sightings


class Gate:
    """Judges sightings by their offset from the prediction, against the offsets that have been usual."""

    def __init__(self) -> None:
        self.usual_square: Array = _FIRST_SURPRISE**2  # of the offset's length, for rotation and for position
        self._doubts: list[tuple[float, Array]] = []

    def judge(self, offset: Array, variance: Array, elapsed: float, period: float) -> Verdict:
        """`offset` is six numbers and `variance` the stated pair, `elapsed` seconds after the last sighting taken."""
        usual = np.sqrt(self.usual_square + variance)
        frames = max(elapsed / period, 1.0)
        allowed = _ALWAYS_ALLOWED + _DEVIATIONS * usual * frames + _ORDINARY_ACCELERATION * elapsed**2 / 2
        length = _lengths(offset)
        verdict = self._explain(offset, elapsed, allowed) if self._doubts else None
        if verdict is None:
            verdict = Verdict.FITS if (length <= allowed).all() else Verdict.DOUBTFUL
        if verdict is Verdict.DOUBTFUL:
            self._doubts.append((elapsed, offset))
            if len(self._doubts) < _MOST_DOUBTS:
                return verdict
            # Perhaps it is the noise that has grown, which only the doubtful sightings can show.
            verdict, length = Verdict.LOST, _lengths(offset - self._doubts[-2][1])
        if verdict is not Verdict.JUMPED:
            self.usual_square = self.usual_square + _LEARNING_RATE * ((length / frames) ** 2 - self.usual_square)
        self._doubts.clear()
        return verdict

    def _explain(self, offset: Array, elapsed: float, allowed: Array) -> Verdict | None:
        """The verdict if this offset continues the doubtful ones before it."""
        scale = np.repeat(allowed, 3)
        now = offset / scale
        size = np.linalg.norm(now)
        alike = [when for when, old in self._doubts if np.linalg.norm(now - old / scale) < _SAME_OFFSET * size]
        if alike:
            confirmed = len(alike) + 1 >= _JUMP_SIGHTINGS or elapsed - alike[0] >= _JUMP_SECONDS
            return Verdict.JUMPED if confirmed else Verdict.DOUBTFUL
        when, last = self._doubts[-1]
        before, growth = last / scale, (offset - last) / scale
        onward = growth @ before > 0.7 * np.linalg.norm(growth) * np.linalg.norm(before)
        believable = (_lengths(offset - last) <= _FASTEST_TURN * (elapsed - when)).all()
        return Verdict.TURNED if onward and believable else None


def _lengths(offset: Array) -> Array:
    lengths: Array = np.sqrt(np.square(offset).reshape(2, 3).sum(axis=1))
    return lengths
