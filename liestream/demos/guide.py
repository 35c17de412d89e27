"""`liestream run guide`: the arm mirrors a target that is moved in front of a fixed (eye-to-hand) camera."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from reactivex import Observable

from liestream import sim
from liestream.config.setup import Setup
from liestream.demos.common.tracking_error import TrackingError
from liestream.demos.demo import Demo
from liestream.devices import VideoCamera
from liestream.errors import InputError
from liestream.graphs.guide import guide
from liestream.lie import Feature, se3
from liestream.streams.device_protocols import Camera
from liestream.vision import DotPlate

DEFAULTS = {"marker": DotPlate()}

# The camera stands beside the arm and looks along the base's x axis, upright.
_MOUNT = np.array([[0.0, 0, 1, 0], [-1, 0, 0, -0.6], [0, -1, 0, 0.4], [0, 0, 0, 1]])


def demo(
    setup: Setup,
    enable_motion: bool = False,
    intentions: Sequence[Observable[Feature]] = (),
    seed: int = 0,
    video: Path | None = None,
    focal: float | None = None,
    pictures: Path | None = None,
) -> Demo:
    """The tool's error is measured against its newest setpoint, since real footage has no ground truth."""
    mount = setup.mount if setup.fixed and setup.mount is not None else _MOUNT
    if mount is _MOUNT and not setup.has_simulated_arm:
        raise InputError("guiding a real arm needs a fixed camera's mount; set fixed = true in [camera], and calibrate")
    arm, speed, enabled = setup.arm_device(enable_motion)
    camera, target, simulated = _camera(setup, mount, seed, video, focal), setup.marker, setup.camera == "sim"
    graph = guide(
        setup.robot, arm, camera, marker=target, mount=mount, intentions=intentions, speed=speed, enabled=enabled
    )

    counts = {"frames": 0, "found": 0}
    graph["camera"].subscribe(lambda _: counts.update(frames=counts["frames"] + 1))
    graph["sightings"].subscribe(lambda _: counts.update(found=counts["found"] + 1))
    error = TrackingError(graph, setup.robot)
    return Demo(
        graph,
        duration=10.0 if simulated and video is None and not intentions else None,
        results=lambda: {**counts, **error.results()},
        finish=error.pictures(pictures, "guide", outline=target.points),
    )


def _camera(setup: Setup, mount: np.ndarray, seed: int, video: Path | None, focal: float | None) -> Camera:
    if video is not None:
        known = setup.intrinsics if focal is None else None
        return VideoCamera(video, intrinsics=known, focal=None if known else focal or 600.0)
    if focal is not None:
        raise InputError("--focal describes the lens of a --video; give both or neither")
    if setup.camera != "sim":
        return replace(setup, arm="sim").devices().camera
    distance = 4 * np.ptp(setup.marker.points)
    start = mount @ se3.pose((0, 0, distance), (math.pi - 0.4, 0, 0))
    path = sim.wander(start, reach=distance / 14, seed=seed)
    return sim.Camera({setup.marker: path}, mount, seed=seed, flaws=setup.flaws)
