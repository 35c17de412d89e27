"""The simulated cell: eye-in-hand with a free marker, or eye-to-hand with the marker on the tool."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from liestream import sim
from liestream.lie import se3
from liestream.messages import Array
from liestream.streams.clock import nanoseconds
from liestream.vision import Marker, Target

MARKER = Marker("36h11", id=0, size=0.06)
MOUNT = se3.pose((0.0, -0.05, 0.04))
GOAL = se3.pose((0, 0, 0.25), (math.pi - 0.35, 0, 0))
_MARKER_IN_TIP = se3.pose((0, 0.02, 0.08))


@dataclass(frozen=True)
class GroundTruth:
    """The camera's real mount, the seconds by which its stamps are late, and the marker in the base frame over time.

    `goal` is the marker in the camera frame at the start.
    """

    mount: Array
    latency: float
    goal: Array
    marker: Callable[[float], Array]


def scene(
    arm: sim.Arm, marker: Target, *, fixed: bool, hidden: int | None, still: bool, seed: int
) -> tuple[sim.Camera, GroundTruth]:
    """The camera and its ground truth. The seed `hidden` draws a mount and a latency for a calibration to find."""
    robot, goal = arm.robot, GOAL.copy()
    goal[2, 3] *= np.ptp(marker.points) / MARKER.size
    tip, offset, latency = robot.pose(arm.start), np.eye(4), 0.0
    if hidden is not None:
        random = np.random.default_rng(hidden)
        offset = se3.pose(random.uniform(-0.04, 0.04, 3), random.uniform(-1, 1, 3) * (0.25, 0.25, 3))
        latency = random.uniform(0.01, 0.06)
    path: Callable[[float], Array]
    if fixed:
        mount = tip @ _MARKER_IN_TIP @ offset @ se3.inverse(goal)
        path = lambda seconds: robot.pose(arm.joints_at(nanoseconds(seconds))) @ _MARKER_IN_TIP @ offset  # noqa: E731
    else:
        mount = MOUNT @ offset
        path = (lambda _: tip @ mount @ goal) if still else sim.wander(tip @ mount @ goal, seed=seed)
    camera = sim.Camera({marker: path}, mount, None if fixed else arm, stamp_error=latency, seed=seed)
    return camera, GroundTruth(mount, latency, goal, path)
