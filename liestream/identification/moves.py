"""The moves by which an arm calibrates its cell.

Nothing is known of the mount at first, so each joint makes a small probing move of its own. That gives a rough
geometry, with which a tour of wide views is planned. A faint dither of changing pitch rides on the tour, and shows
the cell's timing and its resonance.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from liestream.errors import Fault
from liestream.identification.fit import rough_estimate
from liestream.identification.model import Estimate
from liestream.identification.observations import SETTLING, Log, observations_of, outline
from liestream.identification.room import Room
from liestream.identification.tour import PLANNED_MARGIN, margin, probe_sizes, probes, tour
from liestream.messages import Array, Sighting
from liestream.vision.projection import project

Setpoint = tuple[Array, Array]  # joint positions and velocities
Script = Generator[Setpoint, None, None]

_DURATION = 39.0  # s in all, unless the arm is too slow for that
_ENDING = 2.0  # s for the way back
_MOST_PLANS = 3
_REST, _BRAKING = 0.5, 0.2  # s
_LOST, _GONE = 0.4, 3.0  # s without a sighting: turn back; give up
_USUAL_LAG, _LONGEST_LEAD = 0.05, 0.15  # s
_LEAST_MARGIN = PLANNED_MARGIN / 2
_LONGEST_STEP = 0.05  # s; time that the graph spends on planning or in a stall does not count
_DITHER = 0.1  # of a probe's size
_DITHER_BY_ACCELERATION = 4e-4  # s². More than this times the acceleration limit would not pass as a correction.
_LOWEST, _FULL, _HIGHEST = 1.5, 12.0, 25.0  # Hz. The dither grows up to the second, since soft arms swing far.


class CalibrationMoves:
    """Says where the arm should be at each instant, from what the `log` holds by then. Times are in seconds.

    `mount` is a first guess, and `reach` and `speed` are as for `Room`. The moves are over once `finished`. A
    setpoint is for `lead` seconds ahead, so that the controller need not extrapolate it over the arm's lag.
    """

    def __init__(self, log: Log, mount: Array | None, reach: float, speed: float) -> None:
        self.finished, self.turned_back, self.lead = False, 0, _USUAL_LAG
        self.rough: Estimate | None = None
        self._log, self._mount, self._reach, self._speed = log, mount, reach, speed
        self._now = self._time = self._seen_at = 0.0
        self._count, self._script = 0, self._run()

    def step(self, now: float) -> Setpoint | None:
        """The setpoint, or None at the end. After a Fault, which it may raise, the arm is back at its start."""
        self._time += min(now - self._now, _LONGEST_STEP + self._log.arm_period)
        self._now = now
        if len(self._log.sightings) > self._count:
            self._count, self._seen_at = len(self._log.sightings), self._time
        setpoint = next(self._script, None)
        self.finished = setpoint is None
        return setpoint

    def _run(self) -> Script:
        log = self._log
        self._room = room = Room(log.robot, log.readings[0].q, self._reach, self._speed)
        self._here, self._sag = room.start, np.zeros(log.robot.dof)
        yield from self._rest(SETTLING)
        # The moves are planned for the readings, and an arm that sags must be sent beyond them.
        self._here = log.readings[-1].q
        self._sag = self._here - room.start
        yield from self._go_back()
        first = log.sightings[-1]
        self._first_margin, lens = _margin(first), first.intrinsics
        if self._first_margin < _LEAST_MARGIN:
            raise Fault("the target is at the edge of the image; move it towards the middle, or further away")
        free_angle = self._first_margin * min(lens.width / lens.fx, lens.height / lens.fy)
        for waypoint in probes(room, probe_sizes(room, first.pose[2, 3], free_angle)):
            yield from self._visit(waypoint)
        yield from self._go_back()

        waypoints, phases = self._plan(_DURATION - self._time - _ENDING)
        yield from self._rest(_LONGEST_LEAD)  # in which the new lead disturbs nothing
        starts = [room.start, *waypoints]
        seconds = sum(room.durations(start, end[None])[0] for start, end in zip(starts, waypoints, strict=False))
        dither, end = self._dither(self._time, seconds, phases), self._time + seconds
        while len(waypoints) and self._time < end:
            arrived, waypoints = (yield from self._visit(waypoints[0], dither)), waypoints[1:]
            if not arrived and self.turned_back <= _MOST_PLANS:  # the rough geometry may have been too rough
                waypoints = self._plan(end - self._time)[0]
        yield from self._go_back()

    def _plan(self, seconds: float) -> tuple[Array, Array]:
        """A tour from all that was seen so far, and the phases with which the joints' dithers add up in the image."""
        seen = observations_of(self._log)
        self.rough = rough = rough_estimate(seen, self._mount)
        self.lead = min(seen.motors.delay + seen.motors.lag, _LONGEST_LEAD)
        geometry, lens, scale = rough.geometry(seen), seen.intrinsics, rough.number("focal_scale")
        self._room.geometry = geometry
        across, down = geometry.linearised(self._room.start[None])[2][0].mean(axis=0)
        lens = replace(lens, fx=lens.fx * scale, fy=lens.fy * scale)
        return tour(self._room, geometry, lens, seconds), np.arctan2(down, across)

    def _visit(self, waypoint: Array, dither: Callable[[], Array] | None = None) -> Generator[Setpoint, None, bool]:
        """Goes there, or else back to the start if the target is about to be lost. Returns whether it arrived."""
        for q, dq in self._leg(waypoint):
            if self._is_lost() or _margin(self._log.sightings[-1]) < min(_LEAST_MARGIN, self._first_margin / 2):
                self.turned_back += 1
                yield from self._brake(dq)
                yield from self._go_back()
                return False
            yield (q if dither is None else q + dither()), dq
        return True

    def _go_back(self) -> Script:
        yield from self._leg(self._room.start)
        yield from self._rest(_REST)
        arrived = self._time
        while self._is_lost():
            if self._time - arrived > _GONE:
                raise Fault(
                    "the target is not in view; put it near the middle of the image, some 0.3 m from the camera, "
                    "and check that it is the one that you named"
                )
            yield self._here - self._sag, np.zeros_like(self._here)

    def _leg(self, end: Array) -> Script:
        """A minimum-jerk line in joint space."""
        start, began = self._here, self._time
        duration = float(self._room.durations(start, end[None])[0])
        while (x := (self._time - began) / duration) < 1:
            self._here = start + (end - start) * x**3 * (10 - 15 * x + 6 * x * x)
            yield self._here - self._sag, (end - start) * 30 * (x * (1 - x)) ** 2 / duration
        self._here = end

    def _brake(self, velocity: Array) -> Script:
        start, began = self._here, self._time
        while (x := (self._time - began) / _BRAKING) < 1:
            self._here = start + velocity * _BRAKING * (x - x**3 + x**4 / 2)
            yield self._here - self._sag, velocity * (1 - 3 * x**2 + 2 * x**3)
        self._here = start + velocity * _BRAKING / 2

    def _rest(self, seconds: float) -> Script:
        end = self._time + seconds
        while self._time < end:
            yield self._here - self._sag, np.zeros_like(self._here)

    def _is_lost(self) -> bool:
        return not self._count or self._time - self._seen_at > max(_LOST, 3 * self._log.camera_period)

    def _dither(self, began: float, seconds: float, phases: Array) -> Callable[[], Array]:
        """A logarithmic chirp, up and down again, with these `phases` at the joints.

        It is sent without its velocity, which the controller would extrapolate over the arm's lag and so magnify.
        """
        robot = self._log.robot
        sizes = np.minimum(_DITHER * probe_sizes(self._room), _DITHER_BY_ACCELERATION * robot.max_acceleration.min())
        rate = math.log(max(min(_HIGHEST, 0.3 / self._log.arm_period) / _LOWEST, 2)) / max(seconds / 2, 1)

        def at() -> Array:
            time = self._time - began
            from_end = max(min(time, seconds - time), 0)
            hertz = _LOWEST * math.exp(rate * from_end)
            turns = (hertz - _LOWEST * math.exp(rate * seconds / 2)) / rate * math.copysign(1, seconds / 2 - time)
            return np.asarray(sizes * min(hertz / _FULL, from_end, 1) * np.sin(2 * math.pi * turns + phases))

        return at


def _margin(sighting: Sighting) -> float:
    pixels, pose = sighting.pixels, sighting.pose
    if not len(pixels):
        pixels = project(outline(sighting) @ pose[:3, :3].T + pose[:3, 3], sighting.intrinsics)
    return float(margin(pixels, sighting.intrinsics))
