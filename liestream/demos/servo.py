"""`liestream run servo`: the arm follows a marker. By default it is a simulated UR5e, and the marker sways."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from reactivex import Observable

from liestream.config.setup import Setup
from liestream.demos.common.tracking_error import Following, newest_setpoint
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.graphs.visual_servo import visual_servo
from liestream.lie import Feature, se3
from liestream.sim.camera import LENS
from liestream.streams.clock import NS
from liestream.vision import project


def demo(
    setup: Setup,
    enable_motion: bool = False,
    intentions: Sequence[Observable[Feature]] = (),
    seed: int = 0,
    pictures: Path | None = None,
) -> Demo:
    """The error is that of the true marker against its goal where there is a truth, else that against the setpoints."""
    devices = setup.devices(enable_motion, still=False, seed=seed)
    truth, robot, points = devices.truth, setup.robot, setup.marker.points
    mount = truth.mount if truth and setup.mount is None and setup.camera == "sim" else setup.mount
    goal = truth.goal if truth and setup.goal is None else setup.goal
    if mount is None:
        raise InputError("the camera's mount is not known; find it with `liestream calibrate auto --setup FILE.toml`")
    graph = visual_servo(
        robot,
        devices.arm,
        devices.camera,
        marker=setup.marker,
        mount=mount,
        goal=goal,
        fixed=setup.fixed,
        intentions=intentions,
        speed=devices.speed,
        enabled=devices.enabled,
    )
    if truth is None or goal is None or setup.fixed:
        following, goal_pixels = Following(graph, robot, se3.pose(), newest_setpoint(graph)), None
    else:
        following = Following(graph, robot, truth.mount @ goal, lambda stamp: truth.marker(stamp / NS))
        goal_pixels = project(points @ goal[:3, :3].T + goal[:3, 3], LENS)
    finish = following.pictures(pictures, "servo", goal_pixels, None if setup.fixed else points)
    return Demo(graph, duration=10.0 if truth and not intentions else None, results=following.results, finish=finish)
