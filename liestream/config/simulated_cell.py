"""The simulated cell: eye-in-hand with a free marker, or eye-to-hand with the marker on the tool."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from liestream import sim
from liestream.lie import se3
from liestream.messages import Array, Intrinsics
from liestream.sim.camera import LENS, true_lens, true_mount, true_pose
from liestream.streams.clock import nanoseconds
from liestream.vision import Marker, Target

MARKER = Marker("36h11", id=0, size=0.06)
MOUNT = se3.pose((0.0, -0.05, 0.04))
GOAL = se3.pose((0, 0, 0.25), (math.pi - 0.35, 0, 0))
_MARKER_IN_TIP = se3.pose((0, 0.02, 0.08))
MOTIONS: dict[str, Callable[..., Callable[[float], Array]]] = {"sway": sim.wander, "hand": sim.handheld}


@dataclass(frozen=True)
class GroundTruth:
    """The camera's real mount, the seconds by which its stamps are late, and the marker in the base frame over time.

    `goal` is the marker in the camera frame at the start, as the camera reports it. `stated_mount` is the mount that
    the cell's builder believes in, and `lens` has the real intrinsics.
    """

    mount: Array
    latency: float
    goal: Array
    marker: Callable[[float], Array]
    stated_mount: Array
    lens: Intrinsics


def scene(
    arm: sim.Arm, marker: Target, *, fixed: bool, hidden: int | None, motion: str | None, seed: int, flaws: sim.Flaws
) -> tuple[sim.Camera, GroundTruth]:
    """The camera and its ground truth. The seed `hidden` draws a mount and a latency for a calibration to find.

    A free marker is still, or moves in one of the `MOTIONS`, on a path from `seed`.
    """
    robot, goal, lens = arm.robot, GOAL.copy(), true_lens(LENS, flaws)
    goal[2, 3] *= np.ptp(marker.points) / MARKER.size
    tip, offset, latency = robot.pose(arm.joints_at(0)), np.eye(4), flaws.stamp_error
    if hidden is not None:
        random = np.random.default_rng(hidden)
        offset = se3.pose(random.uniform(-0.04, 0.04, 3), random.uniform(-1, 1, 3) * (0.25, 0.25, 3))
        latency = random.uniform(0.01, 0.06)
    stated = tip @ _MARKER_IN_TIP @ offset @ se3.inverse(goal) if fixed else MOUNT @ offset
    mount = true_mount(stated, flaws, seed=0)  # not by `seed`, so that one calibration holds for every path
    path: Callable[[float], Array]
    if fixed:
        path = lambda seconds: robot.pose(arm.joints_at(nanoseconds(seconds))) @ _MARKER_IN_TIP @ offset  # noqa: E731
    else:
        start = tip @ mount @ true_pose(goal, marker, LENS, lens)
        path = (lambda _: start) if motion is None else MOTIONS[motion](start, seed=seed)
    flaws = replace(flaws, stamp_error=latency, mount_shift=0.0, mount_turn=0.0)
    camera = sim.Camera({marker: path}, mount, None if fixed else arm, seed=seed, flaws=flaws)
    return camera, GroundTruth(mount, latency, goal, path, stated, lens)
