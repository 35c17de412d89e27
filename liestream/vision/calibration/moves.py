"""The moves by which an arm calibrates its camera: out along each generator of SE(3), and back.

Nothing is known of the mount at first, so the first moves are tiny and in the tip's own axes. They give a rough mount,
with which the second ones can be large: they turn about the target, which so stays in the image.
"""

import math
from dataclasses import dataclass

import numpy as np

from liestream.errors import Fault
from liestream.lie import se3
from liestream.messages import Array, Sighting
from liestream.vision.calibration.delay import initial_guess
from liestream.vision.calibration.hand_eye import views_of
from liestream.vision.calibration.refinement import refine
from liestream.vision.calibration.views import pose_distances
from liestream.vision.projection import project

MAX_SPEED, MAX_TURN = 0.1, 0.4  # m/s of the pivot or the tip, and rad/s

_PROBE_TURN, _PROBE_SHIFT = math.radians(3), 0.02
_TURN, _SHIFT = math.radians(20), 0.05
_STEEPEST = math.radians(60)  # between the line of sight and the target's normal
_PLANNED_MARGIN, _LEAST_MARGIN = 0.08, 0.04  # of the image's size, around the target
_LOST, _GONE = 0.4, 3.0  # s without a sighting: turn back; give up
_REST = 0.4  # s
_LONGEST_STEP = 0.1  # s; time spent on planning does not count as time without the marker
_ARRIVED = 0.002  # m, and five times that in rad


@dataclass(frozen=True, eq=False)
class Move:
    """A move to a pose of the tip in the base frame, on which the `pivot` (in the tip frame) travels straight."""

    pose: Array
    pivot: Array
    max_turn: float = MAX_TURN


class CalibrationMoves:
    """A state machine that takes the tip's poses and the sightings, and returns where the arm should go.

    Times are in seconds. The tip stays within `reach` metres of where it starts.
    """

    def __init__(self, fixed: bool, reach: float) -> None:
        self.tip_times: list[float] = []
        self.tips: list[Array] = []
        self.sightings: list[Sighting] = []
        self.finished = False
        self._fixed, self._reach = fixed, reach
        self._queue: list[Move] = []
        self._plans = [self._probes, self._orbits]
        self._now = self._time = self._seen_at = self._deadline = self._rest_until = 0.0

    def add_sighting(self, sighting: Sighting) -> None:
        """Stores a sighting."""
        self.sightings.append(sighting)
        self._seen_at = self._time

    def step(self, now: float, measured: float, tip: Array) -> Move | None:
        """Stores the tip's pose at the time `measured`, and returns the move, or None to hold. It may raise Fault."""
        self._time += min(now - self._now, _LONGEST_STEP)
        self._now, time = now, self._time
        self.tip_times.append(measured)
        self.tips.append(tip)
        if self._queue:
            if self._is_done(self._queue[0], time, tip):
                del self._queue[0]
                self._begin(time, tip)
        elif time - self._seen_at > _GONE:
            raise Fault(
                "the marker is not in view; put it near the middle of the image, some 0.3 m from the camera, and "
                "check its family and id"
            )
        elif time > self._rest_until and len(self.sightings) > 2 and time - self._seen_at < _LOST:
            self._queue = self._plans.pop(0)() if self._plans else []
            self.finished = not self._queue
            self._begin(time, tip)
        return self._queue[0] if self._queue else None

    def _begin(self, time: float, tip: Array) -> None:
        self._rest_until = time + _REST
        if self._queue:
            (metres,), (radians,) = pose_distances(self._queue[0].pose[None], tip[None])
            self._deadline = time + 1 + 3 * max(metres / MAX_SPEED, radians / self._queue[0].max_turn)

    def _is_done(self, move: Move, time: float, tip: Array) -> bool:
        """An arm that cannot reach a pose, because of a limit or a missing sixth joint, goes as far as it can."""
        (metres,), (radians,) = pose_distances(move.pose[None], tip[None])
        ended = max(metres, radians / 5) < _ARRIVED or time > self._deadline
        lost = time - self._seen_at > _LOST
        if move.pose is self.tips[0]:
            if ended and time - self._seen_at > _GONE:
                self._queue[1:] = []
                return True
            return bool(ended and not lost)
        last = self.sightings[-1]
        return bool(ended or lost or _margin(last.pixels, last) < min(_LEAST_MARGIN, self._first_margin() / 2))

    def _first_margin(self) -> float:
        return _margin(self.sightings[0].pixels, self.sightings[0])

    def _probes(self) -> list[Move]:
        if self._first_margin() < _LEAST_MARGIN:
            raise Fault("the marker is at the edge of the image; move it towards the middle, or further away")
        start, planned = self.tips[0], []
        for twist in np.diag([_PROBE_TURN] * 3 + [min(_PROBE_SHIFT, self._reach)] * 3):
            planned += [Move(start @ se3.exp(twist), np.zeros(3)), Move(start, np.zeros(3))]
        return planned

    def _orbits(self) -> list[Move]:
        mount, target = self._rough_calibration()
        start = self.tips[0]
        camera = mount if self._fixed else start @ mount
        centre = camera @ se3.pose(target[:3, 3])  # at the target, with the camera's axes
        pivot = (se3.inverse(start) @ centre)[:3, 3]
        turn = min(MAX_TURN, 1.5 * MAX_SPEED / max(float(np.linalg.norm(pivot)), 0.01))
        planned = []
        for generator in np.diag([_TURN] * 3 + [_SHIFT] * 3):
            for sign in (1, -1):
                farthest = None
                for share in np.linspace(0.05, 1, 20):
                    motion = centre @ se3.exp(sign * share * generator) @ se3.inverse(centre)
                    seen = se3.inverse(camera) @ (motion if self._fixed else se3.inverse(motion)) @ camera @ target
                    tip = motion @ start
                    if math.dist(tip[:3, 3], start[:3, 3]) > 0.98 * self._reach or not self._visible(seen, target):
                        break
                    farthest = tip
                if farthest is not None:
                    planned += [Move(farthest, pivot, turn), Move(start, pivot, turn)]
        return planned

    def _rough_calibration(self) -> tuple[Array, Array]:
        """The mount, and the target in the camera frame at the start."""
        times = [sighting.stamp / 1e9 for sighting in self.sightings]
        views, _ = views_of(self.tips, self.sightings, self._fixed, self.tip_times, times)
        guess = initial_guess(views).fit
        views = views[views.covered(guess.delay)].thinned(200)
        fit, _ = refine(views, guess, free_delay=True)
        missed = np.median(pose_distances(fit.expected(views.carriers(fit.delay)), views.targets)[0])
        moved = np.linalg.norm(np.ptp(views.targets[:, :3, 3], axis=0))
        if not missed < moved / 15 or moved < min(_PROBE_SHIFT, self._reach) / 2:
            raise Fault(
                "the marker did not move in the image as the arm did; check that the arm moves, the marker's size, "
                "and that one of camera and marker is firm on the wrist while the other stands still"
            )
        return fit.mount, fit.expected(views.track.poses[:1])[0]

    def _visible(self, target: Array, first: Array) -> bool:
        sighting = self.sightings[0]
        points = sighting.points @ target[:3, :3].T + target[:3, 3]
        if points[:, 2].min() < 0.7 * first[2, 3] - np.abs(sighting.points).max():
            return False
        room = _margin(project(points, sighting.intrinsics), sighting)
        facing = _slant(target) < max(_STEEPEST, _slant(first))
        return facing and room > min(_PLANNED_MARGIN, 0.8 * self._first_margin())


def _slant(target: Array) -> float:
    return math.acos(np.clip(-target[:3, 2] @ target[:3, 3] / np.linalg.norm(target[:3, 3]), -1, 1))


def _margin(pixels: Array, sighting: Sighting) -> float:
    """The least distance from these pixels to an edge of a sighting's image, as a share of the image's size."""
    shares = pixels / (sighting.intrinsics.width, sighting.intrinsics.height)
    return float(min(shares.min(), 1 - shares.max()))
