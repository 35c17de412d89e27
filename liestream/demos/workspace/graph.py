"""`liestream run workspace`: a person points at a part, and the arm picks it."""

from collections import Counter
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from reactivex import Observable
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.common.gripper import PALM
from liestream.demos.common.world import DOWN, world_demo
from liestream.demos.demo import Demo, make_folder, save_png
from liestream.demos.workspace.world import HEIGHT, MOUNT, WorkspaceWorld
from liestream.devices.video import VideoCamera
from liestream.lie import se3
from liestream.messages import Array, Frame, Gestures, Part, Parts
from liestream.runtime.graph import Graph
from liestream.sim.hands import examples
from liestream.sim.table import catalogue
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.reader import largest_hand
from liestream.vision.images import as_bgr


def demo(seed: int = 0, video: Path | None = None, model: str | None = None, pictures: Path | None = None) -> Demo:
    """With a `video` there is no arm. Without a `model`, gestures are learnt from other drawn hands."""
    graph, taught = Graph(), {name: design.picture() for name, design in catalogue(seed).items()}
    if video is not None:
        frames = graph.stream("frames", sources.camera(VideoCamera(video)))
        hands = graph.stream("gestures", frames.pipe(op.gestures(model or _drawn_model())))
        parts = graph.stream("parts", frames.pipe(op.parts(taught, inhibit=hands)))
        graph.stream("selected", hands.pipe(op.pointed_at(parts)))
        log = PerceptionLog(graph, pictures)
        return Demo(graph, clock="virtual", results=log.results, finish=log.save)

    world = WorkspaceWorld(seed)
    arm, robot = world.arm, world.arm.robot
    joints = graph.joints(robot, arm)
    frames = graph.stream("frames", sources.camera(world.camera))
    robot_mask = frames.pipe(op.robot_mask(MOUNT, joints, robot, fixed=True), ops.share())
    hands = graph.stream("gestures", frames.pipe(op.gestures(model or _drawn_model(), inhibit=robot_mask)))
    occluded = robot_mask.pipe(ops.with_latest_from(hands.pipe(ops.map(_boxes), ops.start_with([]))), ops.map(_covered))
    parts = graph.stream("parts", frames.pipe(op.parts(taught, mount=MOUNT, table_height=HEIGHT, inhibit=occluded)))
    selected: Observable[Part] = graph.stream("selected", hands.pipe(op.pointed_at(parts)))
    torques = graph.stream("torques", joints.pipe(op.torque(None, robot)))

    def fetch(part: Part) -> act.Action:
        clear = act.wait_for(hands, lambda seen: not seen.hands, hold=0.3).named("hand gone")
        return act.sequence(clear, act.pick(_grasp(part), torques, tool=(0, 0, PALM), hover=0.07, grip_time=0.3))

    behaviour = act.timeout(act.given(selected, fetch), 15)
    act.perform(graph, arm, behaviour, joints, robot, scene=world.scene, safety=[tasks.AvoidObstacles(margin=0.01)])

    graph["grip"].subscribe(world.gripper.command)
    log = PerceptionLog(graph, pictures)
    return world_demo("workspace", graph, world, pictures, f"workspace, seed {seed}").extended(log.results, log.save)


def _boxes(seen: Gestures) -> Any:
    return np.reshape([hand.box for hand in seen.hands], (-1, 4))


def _covered(robot_and_boxes: tuple[Any, Any]) -> Any:
    mask = robot_and_boxes[0].copy()
    for left, top, right, bottom in np.asarray(robot_and_boxes[1], int):
        mask[top:bottom, left:right] = True
    return mask


def _grasp(part: Part) -> Array:
    """From above, with the fingers along whichever of the part's axes needs the least turn."""
    assert part.pose is not None
    yaw = np.arctan2(part.pose[1, 0], part.pose[0, 0])
    return se3.pose(part.pose[:3, 3], (0, 0, (yaw + np.pi / 4) % (np.pi / 2) - np.pi / 4)) @ DOWN


def _drawn_model() -> GestureModel:
    found = [(kind, hand) for kind, image, _, _ in examples(range(20)) if (hand := largest_hand(image))]
    return GestureModel([hand.features for _, hand in found], [kind for kind, _ in found])


_MOST_SELECTIONS = 100
_WHITE, _GREEN = (255, 255, 255), (80, 255, 80)


class PerceptionLog:
    """Subscribes to "frames", "parts", "gestures" and "selected". It pictures the last selection, or else the end."""

    def __init__(self, graph: Graph, pictures: Path | None) -> None:
        self._pictures, self._frames, self._kinds, self._selected = pictures, 0, Counter[str](), list[str]()
        self._newest: dict[str, Any] = {}
        self._moment: dict[str, Any] | None = None
        make_folder(pictures)
        graph["frames"].subscribe(self._frame)
        graph["parts"].subscribe(self._parts)
        graph["gestures"].subscribe(self._gestures)
        graph["selected"].subscribe(self._select)

    def results(self) -> dict[str, Any]:
        """`gestures` counts the hands of each kind over all frames."""
        parts = len(self._newest.get("parts", ()))
        return {"frames": self._frames, "parts": parts, "gestures": dict(self._kinds), "selected": list(self._selected)}

    def save(self) -> list[str]:
        """Writes the camera's view with what was perceived in it."""
        seen = self._moment or self._newest
        if self._pictures is None or "image" not in seen:
            return []
        image = as_bgr(seen["image"]).copy()

        def label(words: str, at: Any, colour: tuple[int, int, int]) -> None:
            cv2.putText(image, words, _pixel(at - (3 * len(words), -48)), 0, 0.45, colour, 1, cv2.LINE_AA)

        for part in seen.get("parts", ()):
            colour = _GREEN if part.id == seen.get("selected") else _WHITE
            cv2.circle(image, _pixel(part.centre), 34, colour, 1 + (colour == _GREEN), cv2.LINE_AA)
            label(part.name or "unknown", part.centre, colour)
        for hand in seen.get("hands", ()):
            cv2.arrowedLine(image, _pixel(hand.place), _pixel(hand.place + 45 * hand.direction), _GREEN, 2, cv2.LINE_AA)
            label(f"{hand.kind} {hand.probabilities.max():.2f}", hand.place, _GREEN)
        return save_png(self._pictures / "workspace-camera.png", image)

    def _frame(self, frame: Frame) -> None:
        self._frames += 1
        self._newest["image"] = frame.image

    def _parts(self, seen: Parts) -> None:
        self._newest["parts"] = [part for part in seen.parts if part.visible or part.name is not None]

    def _gestures(self, seen: Gestures) -> None:
        self._kinds.update(hand.kind for hand in seen.hands)
        self._newest["hands"] = seen.hands

    def _select(self, part: Part) -> None:
        self._selected = [*self._selected, part.name or "unknown"][-_MOST_SELECTIONS:]
        self._moment = self._newest | {"selected": part.id}


def _pixel(place: Any) -> tuple[int, int]:
    x, y = np.rint(place).astype(int).tolist()
    return x, y
