"""`liestream run servo`: visual servoing (PBVS) on a marker. By default a simulated UR5e follows one that sways."""

from collections.abc import Sequence
from pathlib import Path

from reactivex import Observable

from liestream import sim
from liestream.config.setup import Devices, Setup
from liestream.config.simulated_cell import MOTIONS
from liestream.demos.common.tracking_error import TrackingError
from liestream.demos.demo import Demo
from liestream.errors import InputError
from liestream.graphs.visual_servo import visual_servo
from liestream.lie import Feature, se3
from liestream.messages import Array
from liestream.runtime.graph import Graph
from liestream.sim.camera import LENS, true_pose
from liestream.streams.clock import NS
from liestream.vision import project


def demo(
    setup: Setup,
    enable_motion: bool = False,
    intentions: Sequence[Observable[Feature]] = (),
    seed: int = 0,
    pictures: Path | None = None,
    scenario: str | None = None,
) -> Demo:
    """The error is measured against the simulator's ground truth if there is one, and else against the setpoints."""
    if (motion := scenario or "sway") not in MOTIONS:
        raise InputError(f"servo's --scenario is the marker's motion, {' or '.join(MOTIONS)}, not {scenario!r:.60}")
    devices = setup.devices(enable_motion, still=False, seed=seed, motion=motion)
    graph, goal = servo_graph(setup, devices, intentions)
    truth, points, arm = devices.truth, setup.marker.points, devices.arm
    cell = {} if truth is None else {"cell": setup.flaws, "motion": None if setup.fixed else motion}
    if scenario is not None and not cell.get("motion"):
        raise InputError("--scenario moves the marker before a simulated camera on the wrist; leave it out")
    if truth is None or goal is None or not isinstance(arm, sim.Arm):
        error, goal_pixels = TrackingError(graph, setup.robot), None
    else:
        goal = true_pose(goal, setup.marker, setup.intrinsics or LENS, truth.lens)
        place = truth.mount @ goal  # where the marker belongs, in the frame that the camera is mounted in
        if setup.fixed:
            held = se3.inverse(setup.robot.pose(arm.joints_at(0))) @ truth.marker(0)
            error = TrackingError(graph, setup.robot, held, lambda _: place, arm.joints_at)
        else:
            error = TrackingError(graph, setup.robot, place, lambda stamp: truth.marker(stamp / NS), arm.joints_at)
        goal_pixels = project(points @ goal[:3, :3].T + goal[:3, 3], truth.lens)
    setting = f" in the simulated {setup.flaws} cell" if cell else ""
    finish = error.pictures(pictures, "servo", goal_pixels, None if setup.fixed else points, setting)
    duration = 10.0 if truth and not intentions else None
    return Demo(graph, duration=duration, results=lambda: cell | error.results(), finish=finish)


def servo_graph(
    setup: Setup, devices: Devices, intentions: Sequence[Observable[Feature]]
) -> tuple[Graph, Array | None]:
    """The set-up's visual servo, and its goal. The simulator supplies a mount or a goal that the set-up lacks."""
    truth = devices.truth
    mount = truth.stated_mount if truth and setup.mount is None and setup.camera == "sim" else setup.mount
    goal = truth.goal if truth and setup.goal is None else setup.goal
    if mount is None:
        raise InputError("the camera's mount is not known; find it with `liestream calibrate auto --setup FILE.toml`")
    graph = visual_servo(
        setup.robot,
        devices.arm,
        devices.camera,
        marker=setup.marker,
        mount=mount,
        calibration=setup.calibration,
        goal=goal,
        fixed=setup.fixed,
        intentions=intentions,
        speed=devices.speed,
        enabled=devices.enabled,
    )
    return graph, goal
