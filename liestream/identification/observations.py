"""What a calibration logs, and the same as arrays for the fit."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from liestream.errors import Fault
from liestream.identification.frame_clock import FrameClock, frame_clock
from liestream.identification.motors import Motors, fit_motors
from liestream.messages import Array, Intrinsics, JointCommand, JointState, Sighting
from liestream.robots import Robot
from liestream.streams.clock import NS
from liestream.vision import homography
from liestream.vision.projection import normalise, pixels_of, project

SETTLING = 0.6  # s at the start, in which the motors take up their load; they are not fitted
_LONGEST_STEP = 0.004  # s. Straight lines over this long follow a vibration of 25 Hz to within 5%.
_LONGEST_GAP = 0.05  # s without a reading, beyond which the motion is unknown
_LEAST_VIEWS = 15


@dataclass
class Log:
    """All that passed in a run. `ages` has, for each sighting, the seconds from its stamp to its arrival."""

    robot: Robot
    fixed: bool
    arm_period: float
    camera_period: float
    readings: list[JointState] = field(default_factory=list)
    commands: list[JointCommand] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    ages: list[float] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Observations:
    """N views of a target's P `points`, and the motors' M x dof `angles` at the evenly spaced `times`, in seconds.

    `numbers` are the views' places in the log, and `departures` (N x 2) their stamps' drift and jitter. `age` is
    the median of the log's `ages`.
    """

    robot: Robot
    fixed: bool
    arm_period: float
    times: Array
    angles: Array
    motors: Motors
    clock: FrameClock
    age: float
    intrinsics: Intrinsics
    points: Array
    numbers: Array
    stamps: Array
    departures: Array
    pixels: Array
    poses: Array

    def __len__(self) -> int:
        return len(self.stamps)

    def thinned(self, most: int) -> Self:
        """At most `most` views, evenly spread."""
        return self.only(np.linspace(0, len(self) - 1, min(most, len(self))).astype(int))

    def only(self, rows: np.typing.NDArray[np.integer | np.bool_]) -> Self:
        """These views."""
        names = ("numbers", "stamps", "departures", "pixels", "poses")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def observations_of(log: Log) -> Observations:
    """Raises Fault if the log holds too little, or a joint did not move."""
    stamps, numbers = np.unique([sighting.stamp / NS for sighting in log.sightings], return_index=True)
    if len(stamps) < _LEAST_VIEWS:
        raise Fault(
            f"the target was seen in only {len(stamps)} frames with stamps of their own; check the light, the "
            "camera's rate, and how its frames are stamped"
        )
    if abs(age := float(np.median(log.ages))) > 1:
        raise Fault(f"the frames are stamped {abs(age):.3g} s from their arrival; stamp them on the graph's clock")
    read = np.array([reading.stamp / NS for reading in log.readings])
    ticks = np.arange(read[0] + SETTLING, read[-1], log.arm_period)
    commands, readings = _resampled(log.commands, ticks), _resampled(log.readings, ticks)
    _check_movement(log.robot, commands, readings)
    motors = fit_motors(commands, readings, log.arm_period)
    ratio = log.arm_period / _LONGEST_STEP
    times = np.arange(ticks[0], ticks[-1], log.arm_period * (1 / math.ceil(ratio) if ratio > 1 else int(1 / ratio)))
    sightings = [log.sightings[number] for number in numbers]
    clock, (points, pixels) = frame_clock(stamps, log.camera_period), _corners(sightings)
    seen = Observations(
        robot=log.robot,
        fixed=log.fixed,
        arm_period=log.arm_period,
        times=times,
        angles=np.column_stack([np.interp(times, ticks, angles) for angles in motors.angles.T]),
        motors=motors,
        clock=clock,
        age=age,
        intrinsics=sightings[0].intrinsics,
        points=points,
        numbers=numbers.astype(np.float64),
        stamps=stamps,
        departures=np.column_stack([clock.drift, clock.jitter]),
        pixels=pixels,
        poses=np.array([sighting.pose for sighting in sightings]),
    )
    gaps = np.diff(read, append=math.inf)[np.searchsorted(read, stamps) - 1]
    return seen.only((stamps > ticks[0]) & (gaps < max(_LONGEST_GAP, 3 * log.arm_period)))


def _resampled(messages: list[JointState] | list[JointCommand], times: Array) -> Array:
    stamps = [message.stamp / NS for message in messages]
    return np.column_stack([np.interp(times, stamps, q) for q in np.array([message.q for message in messages]).T])


def _check_movement(robot: Robot, commands: Array, readings: Array) -> None:
    for name, sent, read in zip(robot.joint_names, np.ptp(commands, axis=0), np.ptp(readings, axis=0), strict=True):
        if not read > sent / 3:
            raise Fault(
                f"{name} was commanded over {sent:.3f} rad but moved by {read:.3f}; check that it is powered, and "
                "that nothing blocks it"
            )


def _corners(sightings: list[Sighting]) -> tuple[Array, Array]:
    """Four points of the target and their N x 4 x 2 pixels, which say all that a view of a plane can.

    A finder may report more points, or others in each frame. If they do not span a plane, its pose is all there is.
    """
    first = sightings[0]
    if len(first.points) == 4 and all(np.array_equal(each.points, first.points) for each in sightings):
        return first.points, np.array([each.pixels for each in sightings], dtype=np.float64)
    points = outline(first)
    return points, np.array([_pixels_at(points, sighting) for sighting in sightings])


def outline(sighting: Sighting) -> Array:
    """The corners of a rectangle around the sighting's points. It is at least a tenth as wide as it is far."""
    half = np.full(3, sighting.pose[2, 3] / 20)
    around = np.vstack([np.reshape(sighting.points, (-1, 3)), half, -half])
    (left, bottom, _), (right, top, _) = around.min(axis=0), around.max(axis=0)
    return np.array([[left, top, 0], [right, top, 0], [right, bottom, 0], [left, bottom, 0]])


def _pixels_at(points: Array, sighting: Sighting) -> Array:
    own, lens = np.reshape(sighting.points, (-1, 3)), sighting.intrinsics
    if len(own) < 4 or own[:, 2].any() or np.linalg.matrix_rank(own - own.mean(axis=0)) < 2:
        return project(points @ sighting.pose[:3, :3].T + sighting.pose[:3, 3], lens)
    to_rays = homography.fit(own[:, :2], normalise(sighting.pixels, lens))
    return pixels_of(homography.apply(to_rays, points[:, :2]), lens)
