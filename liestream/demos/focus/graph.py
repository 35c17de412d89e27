"""`liestream run focus`: an eye-in-hand camera keeps one of several people centred.

By default the people are drawn figures, and the detector is one that knows only those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from reactivex import Observable

from liestream import sim
from liestream.config.setup import Setup
from liestream.demos.demo import Demo, make_folder
from liestream.demos.focus.world import Judge, figures, level_mount
from liestream.errors import InputError
from liestream.graphs.focus import build_focus
from liestream.graphs.model_checksums import name_and_checksum
from liestream.lie import Feature
from liestream.messages import Frame, Intrinsics, People
from liestream.models.catalogue import DEFAULT
from liestream.runtime.graph import Graph
from liestream.sim.people import FigureCamera
from liestream.streams.clock import NS
from liestream.streams.device_protocols import Camera
from liestream.viz.film_writer import FilmWriter
from liestream.viz.servo_film import RATE, Thumbnails, caption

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


_WHITE, _INK = (255, 255, 255), (40, 40, 40)
_PLOT_COLOURS = {"red": 3, "yellow": 8, "green": 2, "cyan": 9, "blue": 0, "magenta": 6}


def start_filming(graph: Graph, judge: Judge | None, folder: Path | None) -> Callable[[], list[str]]:
    """Films the first twelve seconds if there is a folder, and returns the function that saves the pictures there."""
    if folder is None:
        return list
    make_folder(folder)
    shots = Thumbnails()

    def shoot(frame: Frame) -> None:
        if (image := shots.add(frame)) is not None:
            cv2.drawMarker(image, (image.shape[1] // 2, image.shape[0] // 2), _WHITE, cv2.MARKER_CROSS, 16, 2)

    def outline(people: People, colour: tuple[int, int, int], width: int) -> None:
        if people.stamp in shots:
            image, scale = shots[people.stamp]
            for person in people.people:
                left, top, right, bottom = np.rint(person.box * scale).astype(int).tolist()
                cv2.rectangle(image, (left, top), (right, bottom), colour, width)
            caption(image, f"{people.stamp / NS:.1f} s  white: looked at, dark: cancelled", _INK)

    def save() -> list[str]:
        saved = []
        if shots:
            with FilmWriter(folder / "focus.gif", RATE) as film:
                for image, _ in shots.values():
                    film.write(image)
            saved.append(str(folder / "focus.gif"))
        if judge is not None and judge.rows:
            _plot(judge, folder / "focus.png")
            saved.append(str(folder / "focus.png"))
        return saved

    graph["camera"].subscribe(shoot)
    graph["people"].subscribe(lambda people: outline(people, _INK, 1))
    graph["chosen"].subscribe(lambda people: outline(people, _WHITE, 3))
    return save


def _plot(judge: Judge, path: Path) -> None:
    from liestream.viz.plots import Curve, save_plot

    rows, count = np.array(judge.rows), len(judge.people)
    seconds, colours = rows[:, 0], [_PLOT_COLOURS[figure.colour] for figure in judge.people]
    bearings = [Curve(seconds, rows[:, 2 + i], f.colour, colours[i], dashed=True) for i, f in enumerate(judge.people)]
    panels = {
        "bearing, degrees": [*bearings, Curve(seconds, rows[:, 1], "camera", 7)],
        "off centre, degrees": [Curve(seconds, rows[:, 2 + count + i], colour=colours[i]) for i in range(count)],
    }
    save_plot(path, f"Whom the camera looked at: {judge.results()['looked_at']}", panels)
