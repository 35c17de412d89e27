"""The simulated people of `liestream run focus`, and a judge that knows the ground truth and nothing of the graph."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from liestream.lie import se3
from liestream.messages import Array
from liestream.sim.people import COLOURS, Figure
from liestream.streams.clock import NS

_STEP, _MOST_ROWS = NS // 50, 30_000
_SETTLING = 1.5  # seconds that do not count
_CENTRED = 4.0  # degrees
_LOOK, _LONGEST_AWAY = 0.3, 3.0  # seconds


def level_mount(tip: Array) -> Array:
    """The mount of a camera just beyond the tip that looks level and upright, away from the base."""
    place = tip[:3, 3] + 0.05 * tip[:3, 2]
    x, y = tip[:2, 2] if abs(tip[2, 2]) < 0.7 else place[:2]
    x, y = np.array([x, y]) / math.hypot(x, y) if x or y else (1, 0)
    camera = np.array([[y, 0, x, place[0]], [-x, 0, y, place[1]], [0, -1, 0, place[2]], [0, 0, 0, 1]])
    return np.asarray(se3.inverse(tip) @ camera)


def figures(eye: Array, seed: int) -> list[Figure]:
    """Two stand side by side in front of the camera at `eye` and then walk apart; later a third walks in."""
    random = np.random.default_rng(seed)
    side, ahead = random.choice([-1, 1]), math.atan2(eye[1, 2], eye[0, 2])
    colours: Any = random.permutation(COLOURS).tolist()

    def walker(colour: Any, begin: float, end: float, start: float, stop: float, enters: bool = False) -> Figure:
        distance, sway = random.uniform(2.9, 3.9), random.uniform(0, math.tau)

        def path(seconds: float) -> Array | None:
            if enters and seconds < begin:
                return None
            part = min(max((seconds - begin) / (end - begin), 0), 1)
            degrees = start + (stop - start) * part**2 * (3 - 2 * part) + math.sin(1.3 * seconds + sway)
            bearing = ahead + side * math.radians(degrees)
            return np.asarray(eye[:2, 3] + distance * np.array([math.cos(bearing), math.sin(bearing)]))

        return Figure(colour, path, random.uniform(1.55, 1.9))

    first, arrival = random.uniform(14, 24), random.uniform(4.2, 4.8)
    return [
        walker(colours[0], 1.5, random.uniform(4, 5), random.uniform(2, 4), first),
        walker(colours[1], 1.5, random.uniform(4, 5), random.uniform(-12, -9), random.uniform(-30, -8)),
        walker(colours[2], arrival, arrival + 2.2, first + 50, first + random.uniform(18, 26), enters=True),
    ]


class Judge:
    """Success is to centre the first figure, leave it once and briefly to centre the third, and stay on the first."""

    def __init__(self, people: Sequence[Figure], floor: float) -> None:
        self.people, self._floor, self._due = people, floor, 0
        # Seconds, the camera's bearing, each figure's bearing, and each figure's angle from the axis, in degrees.
        self.rows: list[list[float]] = []

    def update(self, stamp: int, camera_in_base: Callable[[], Array]) -> None:
        """Takes the true pose of the camera, 50 times a second."""
        if stamp < self._due or len(self.rows) >= _MOST_ROWS:
            return
        self._due, camera = (stamp // _STEP + 1) * _STEP, camera_in_base()
        lines = np.full((1 + len(self.people), 3), np.nan)
        lines[0] = camera[:3, 2]
        for row, figure in enumerate(self.people, 1):
            if (place := figure.path(stamp / NS)) is not None:
                lines[row] = np.append(place, self._floor + figure.height / 2) - camera[:3, 3]
        errors = np.arctan2(np.linalg.norm(np.cross(lines[1:], lines[0]), axis=1), lines[1:] @ lines[0])
        self.rows.append([stamp / NS, *np.degrees(np.arctan2(lines[:, 1], lines[:, 0])), *np.degrees(errors)])

    def results(self) -> dict[str, Any]:
        """`error_degrees` is the RMS angle to the first figure, leaving out the longest time away from it."""
        rows = np.array([row for row in self.rows if row[0] >= _SETTLING]).reshape(-1, 2 + 2 * len(self.people))
        errors = np.nan_to_num(rows[:, -len(self.people) :], nan=180)
        centred = np.where(errors.min(axis=1) < _CENTRED, errors.argmin(axis=1), -1)
        held = [who for who, run in itertools.groupby(centred) if who >= 0 and len(list(run)) * _STEP >= _LOOK * NS]
        looks = [int(who) for who, _ in itertools.groupby(held)]
        away = np.flatnonzero(np.diff(centred != 0, prepend=False, append=False)).reshape(-1, 2)
        longest = max(away.tolist(), key=np.ptp, default=[0, 0])
        seconds_away, rest = float(np.ptp(longest)) * _STEP / NS, np.delete(errors[:, 0], slice(*longest))
        return {
            "success": looks == [0, 2, 0] and len(away) == 1 and seconds_away < _LONGEST_AWAY,
            "scene": "drawn figures, found by their colour",
            "looked_at": ", ".join(self.people[who].colour for who in looks),
            "departures": len(away),
            "seconds_away": round(seconds_away, 2),
            "error_degrees": round(float(np.sqrt(np.mean(rest**2))), 2) if len(rest) else None,
        }
