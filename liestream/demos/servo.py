"""`liestream run servo`: visual servoing (PBVS) on a marker. By default a simulated UR5e follows one that sways."""

from collections.abc import Sequence
from pathlib import Path

from reactivex import Observable

from liestream.config.setup import Devices, Setup
from liestream.demos.common.tracking_error import TrackingError
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.graphs.visual_servo import visual_servo
from liestream.lie import Feature
from liestream.messages import Array
from liestream.runtime.graph import Graph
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
    """The error is measured against the simulator's ground truth if there is one, and else against the setpoints."""
    devices = setup.devices(enable_motion, still=False, seed=seed)
    graph, goal = servo_graph(setup, devices, intentions)
    truth, points = devices.truth, setup.marker.points
    if truth is None or goal is None or setup.fixed:
        error, goal_pixels = TrackingError(graph, setup.robot), None
    else:
        error = TrackingError(graph, setup.robot, truth.mount @ goal, lambda stamp: truth.marker(stamp / NS))
        goal_pixels = project(points @ goal[:3, :3].T + goal[:3, 3], LENS)
    finish = error.pictures(pictures, "servo", goal_pixels, None if setup.fixed else points)
    return Demo(graph, duration=10.0 if truth and not intentions else None, results=error.results, finish=finish)


def servo_graph(
    setup: Setup, devices: Devices, intentions: Sequence[Observable[Feature]]
) -> tuple[Graph, Array | None]:
    """The set-up's visual servo, and its goal. The simulator supplies a mount or a goal that the set-up lacks."""
    truth = devices.truth
    mount = truth.mount if truth and setup.mount is None and setup.camera == "sim" else setup.mount
    goal = truth.goal if truth and setup.goal is None else setup.goal
    if mount is None:
        raise InputError("the camera's mount is not known; find it with `liestream calibrate auto --setup FILE.toml`")
    graph = visual_servo(
        setup.robot,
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
    return graph, goal
