"""`liestream run focus`: an eye-in-hand camera keeps one of several people centred.

By default the people are drawn figures, and the detector is one that knows only those.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from reactivex import Observable

from liestream import sim
from liestream.config.setup import Setup
from liestream.demos.demo import Demo
from liestream.demos.focus.pictures import start_filming
from liestream.demos.focus.world import Judge, figures, level_mount
from liestream.errors import InputError
from liestream.graphs.focus import build_focus
from liestream.graphs.model_checksums import name_and_checksum
from liestream.lie import Feature
from liestream.messages import Frame, Intrinsics
from liestream.models.catalogue import DEFAULT
from liestream.sim.people import FigureCamera
from liestream.streams.device_protocols import Camera

_UR5E_LOOKING_AHEAD = (0, -1.7, 1.7, -math.pi, -math.pi / 2, 0)


def demo(
    setup: Setup,
    enable_motion: bool = False,
    intentions: Sequence[Observable[Feature]] = (),
    seed: int = 0,
    model: str | None = None,
    pictures: Path | None = None,
) -> Demo:
    """Success is judged from the simulator's ground truth, so a real camera has none."""
    if setup.fixed:
        raise InputError("focus turns a camera on the wrist, and this set-up's camera is fixed")
    robot, mount, judge = setup.robot, setup.mount, None
    arm, speed, enabled = setup.arm_device(enable_motion)
    if setup.has_simulated_arm:
        arm = simulated = sim.Arm(robot, _UR5E_LOOKING_AHEAD if setup.model in (None, "ur5e") else None)
        mount = level_mount(robot.pose(simulated.start))
    elif mount is None:
        raise InputError("the camera's mount is not known; find it with `liestream calibrate auto --setup FILE.toml`")

    camera: Camera
    sha256 = None
    real = setup.camera.partition(":")[0] != "sim"
    if real:
        model, sha256 = name_and_checksum(model or DEFAULT)
        camera = replace(setup, arm="sim").devices().camera
        camera = _WithDefaultIntrinsics(camera) if setup.has_simulated_arm else camera
    elif model is not None or not setup.has_simulated_arm:
        raise InputError("the simulated camera shows drawn figures; with --model or a real --arm, give a --camera too")
    else:
        eye = robot.pose(simulated.start) @ mount
        people, floor = figures(eye, seed), eye[2, 3] - 1.2
        camera = FigureCamera(people, mount, simulated, floor=floor, seed=seed)
        judge = Judge(people, floor)

    carried = not (real and setup.has_simulated_arm)
    graph = build_focus(robot, arm, camera, model, sha256, mount, intentions, speed, enabled, carried=carried)
    looks: list[int] = []
    graph["chosen"].subscribe(lambda chosen: looks.extend(p.id for p in chosen.people if looks[-1:] != [p.id]))
    if judge is not None:
        graph["joints"].subscribe(lambda state: judge.update(state.stamp, lambda: robot.pose(state.q) @ mount))
    return Demo(
        graph,
        duration=10.0 if judge and not intentions else None,
        results=judge.results if judge else lambda: {"tracks_looked_at": len(looks)},
        finish=start_filming(graph, judge, pictures),
    )


class _WithDefaultIntrinsics:
    """A simulated arm can do no harm, so a camera that is not calibrated is taken to see 65 degrees across."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera

    def __getattr__(self, name: str) -> Any:
        return getattr(self._camera, name)

    def read(self, now: int) -> Frame | None:
        frame = self._camera.read(now)
        if frame is None or frame.intrinsics is not None:
            return frame
        height, width = frame.image.shape[:2]
        lens = Intrinsics(width=width, height=height, fx=0.78 * width, fy=0.78 * width, cx=width / 2, cy=height / 2)
        return replace(frame, intrinsics=lens)
