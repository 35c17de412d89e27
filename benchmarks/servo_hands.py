"""Recorded motions of real hands, as the displacement of a marker that the hand holds.

freiburg1_xyz is a hand-held camera in motion capture (TUM RGB-D benchmark, Sturm et al., 2012), and kth-handover a
baton that is handed over (KTH-RPL/handovers_dataset). The servo is tuned on "tuning", and never on "held-out".
"""

import functools
import itertools
import sys
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal
from scipy.spatial.transform import Rotation

from liestream.lie import se3
from tests.data import ROOT

FOLDER = ROOT.parent / "shared/data/hand-motion"
RATE, CUTOFF = 100, 5.0  # Hz. Voluntary motion lies below the cutoff, and the tracker's noise above it.
RAMP = 0.6  # seconds in which playback gains or loses its speed
SCALE = 0.3
FARTHEST, MOST_TURN = 0.18, 0.3  # m and rad from the start, which all these arms reach


@dataclass(frozen=True)
class Clip:
    file: str
    start: float
    end: float

    def __str__(self):
        return f"{self.file.split('.')[0]} {self.start:g}-{self.end:g} s"

    @property
    def seconds(self):
        """How long it plays."""
        return self.end - self.start + RAMP

    def motion(self, scale=SCALE, axes=None):
        """From seconds to the 4x4 displacement, in `axes`. It is shrunk beyond `scale` if it would go out of reach."""
        curve, length = _curve(self), self.end - self.start
        sizes = np.linalg.norm(curve(curve.x).reshape(-1, 2, 3), axis=2).max(axis=0)
        scales = np.minimum(scale, (FARTHEST, MOST_TURN) / sizes)[:, None]
        axes = np.eye(3) if axes is None else axes

        def displacement(seconds):
            return se3.pose(*scales * curve(_ramped(seconds) - _ramped(seconds - length)).reshape(2, 3) @ axes.T)

        return displacement


GROUPS = {
    "tuning": [Clip("freiburg1_xyz.txt", 11, 22)],
    "held-out": [Clip("freiburg1_xyz.txt", 0, 11), Clip("freiburg1_xyz.txt", 22, 30), Clip("kth-handover.csv", 0, 6.6)],
}


def round_trips(clips, seconds, seed):
    """A motion that plays the clips in turn, each forwards and then backwards, at random scales and in random axes."""
    random, trips, onsets = np.random.default_rng(seed), [], [0.0]
    for clip in itertools.cycle(clips):
        trips.append((clip.seconds, clip.motion(random.uniform(0.15, 0.5), Rotation.random(rng=random).as_matrix())))
        onsets.append(onsets[-1] + 2 * clip.seconds)
        if onsets[-2] > seconds:
            break

    def displacement(now):
        number = np.searchsorted(onsets, now, "right") - 1
        half, motion = trips[number]
        return motion(half - abs(now - onsets[number] - half))

    return displacement


def _ramped(seconds):
    """The integral of a speed that rises smoothly from 0 to 1."""
    u = min(max(seconds / RAMP, 0), 1)
    return RAMP * (u**3 - u**4 / 2) + max(seconds - RAMP, 0)


@functools.cache
def _curve(clip):
    """The position and the rotation vector in the clip's first pose. No row outside the clip is used."""
    if not (path := FOLDER / clip.file).exists():
        sys.exit(f"../shared/data/hand-motion/{clip.file} is absent")
    if path.suffix == ".csv":  # at 120 Hz, without times; the quaternion is taken to be x, y, z, w, as Motive's is
        rows = np.loadtxt(path, delimiter=",", skiprows=1)
        rows = np.column_stack([np.arange(len(rows)) / 120, rows])
    else:
        rows = np.loadtxt(path)
    times = rows[:, 0] - rows[0, 0] - clip.start
    inside = (times >= 0) & (times <= clip.end - clip.start)
    turns, grid = Rotation.from_quat(rows[inside, 4:]), np.arange(round((clip.end - clip.start) * RATE) + 1) / RATE
    local = np.hstack([turns[0].apply(rows[inside, 1:4], inverse=True), (turns[0].inv() * turns).as_rotvec()])
    even = np.column_stack([np.interp(grid, times[inside], column) for column in local.T])
    smooth = signal.sosfiltfilt(signal.butter(4, CUTOFF, fs=RATE, output="sos"), even, axis=0)
    return interpolate.CubicSpline(grid, smooth - smooth[0])
