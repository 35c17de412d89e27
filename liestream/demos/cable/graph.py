"""`liestream run cable`: the arm brings the free end of a band to the pinned one, and undoes a loop if it sees one."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from reactivex import Observable
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.cable.world import CAMERA, GAP, PIN, REACH, CableWorld
from liestream.demos.common.world import DOWN, world_demo
from liestream.demos.demo import Demo, make_folder, save_png
from liestream.errors import InputError
from liestream.graphs.activation import name_intentions
from liestream.lie import Feature, se3
from liestream.messages import Array, Cable, Frame, JointState
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS

_SPEED, _TAUT, _TOLERANCE = 0.15, 0.85, 0.004  # m/s, a share of the band's length, and m
_BESIDE = np.array([0, GAP, 0])  # from the pinned end to where the free one belongs


def demo(
    seed: int | None = None,
    intentions: Sequence[Observable[Feature]] = (),
    video: Path | None = None,
    width: float = 6.0,
    pictures: Path | None = None,
) -> Demo:
    """With a `video` there is no arm, and the cable is only traced."""
    graph = Graph()
    if video is not None:
        if seed is not None:
            raise InputError("--seed chooses a simulated band, and --video replaces it; give one of them")
        graph.stream("cable", sources.video(video).pipe(op.cable(width=width)))
        log = CableLog(graph, pictures)
        return Demo(graph, clock="virtual", results=log.results, finish=log.save)
    world = CableWorld(seed or 0)
    arm, robot = world.arm, world.arm.robot
    joints = graph.joints(robot, arm)
    cables = graph.stream("cable", sources.camera(world.camera).pipe(op.cable(width=width)))
    hands = name_intentions(graph, intentions)

    def pull(seen: tuple[Cable, JointState]) -> Feature:
        (cable, state), error = seen, _error(seen[0])
        twist, until = np.r_[0, 0, 0, error[:2], 0], cable.stamp + NS // 2
        origin = _tool(np.r_[robot.pose(state.q)[:2, 3], PIN[2]])  # level, so that no error of height adds up
        return Feature(stamp=cable.stamp, until=until, twist=twist, origin=origin)

    reflex = graph.stream("reflex", cables.pipe(op.join(joints), ops.map(pull)))
    bring = act.during(
        act.wait_for(cables, lambda cable: np.linalg.norm(_error(cable)[:2]) < _TOLERANCE, hold=0.3),
        act.follow(op.associate(reflex, intentions=hands), max_speed=_SPEED),
        act.sequence(act.wait_for(cables, lambda cable: len(cable.crossings), hold=0.15), act.fail("a knot")),
    ).named("bring")
    undone = act.recover(bring, act.retry(act.sequence(act.given(cables, _unknot).named("unknot"), bring), 3))
    skill = act.sequence(act.given(cables, _grasp).named("grasp"), undone, act.grip(1, seconds=0.3))
    act.perform(graph, arm, act.timeout(skill, 60), joints, robot, scene=world.scene)

    graph["grip"].subscribe(world.grip)
    log = CableLog(graph, pictures)
    return world_demo("cable", graph, world, pictures, f"cable, seed {seed or 0}").extended(finish=log.save)


def _in_base(points: Array | None) -> Array:
    assert points is not None  # this camera has depth
    return points @ CAMERA[:3, :3].T + CAMERA[:3, 3]


def _band(cable: Cable) -> Array:
    """The cable's points in the base frame, from the pinned end to the free one."""
    points = _in_base(cable.points)
    return points if np.linalg.norm(points[0] - PIN) < np.linalg.norm(points[-1] - PIN) else points[::-1]


def _error(cable: Cable) -> Array:
    """From the free end to its goal, in the base frame."""
    points = _band(cable)
    return np.asarray(points[0] + _BESIDE - points[-1])


def _tool(fingers: Array) -> Array:
    return se3.pose(np.add(fingers, (0, 0, REACH))) @ DOWN


def _go(fingers: Array, tolerance: float = 0.002) -> act.Action:
    return act.reach(tasks.FramePose(target=_tool(fingers), tolerance=tolerance))


def _grasp(cable: Cable) -> act.Action:
    points = _band(cable)
    end = np.r_[points[-1, :2], np.median(points[:, 2])]
    return act.sequence(_go(np.add(end, (0, 0, 0.06))), _go(end), act.grip(0, seconds=0.3))


def _unknot(cable: Cable) -> act.Action:
    """Leads the end back along the band through the loop, and draws it out. A pull alone would leave a kink."""
    points, back = _band(cable), []
    length = np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1).sum()
    if len(cable.crossings):
        knot = _in_base(cable.in_space(cable.crossings[:1]))
        passes = np.flatnonzero(np.linalg.norm(points - knot, axis=1) < 0.02)
        back = list(points[passes[0] : -2 : 5][::-1])
    return act.sequence(
        *(_go(np.r_[point[:2], PIN[2]], 0.01) for point in (*back, PIN + _TAUT * length * _BESIDE / GAP))
    )


class CableLog:
    """Counts the messages of "camera" and "cable", and keeps the last cable with its frame."""

    def __init__(self, graph: Graph, pictures: Path | None) -> None:
        self._folder, self._counts = pictures, {"frames": 0, "found": 0, "tracked": 0}
        self._frames: deque[Frame] = deque(maxlen=16)
        self._last: Cable | None = None
        self._shown: tuple[Cable, Frame] | None = None
        make_folder(pictures)
        graph["camera"].subscribe(self._frame)
        graph["cable"].subscribe(self._cable)

    def results(self) -> dict[str, Any]:
        """It is a success if any frame had a cable. The positions are the last cable's, in pixels."""
        names = ("ends", "crossings", "grasps") if self._last else ()
        places = {name: getattr(self._last, name).round(1).tolist() for name in names}
        return {"success": self._last is not None, **self._counts, **places}

    def save(self) -> list[str]:
        """Writes the overlay, and returns its path."""
        if self._folder is None or self._shown is None:
            return []
        cable, frame = self._shown
        return save_png(self._folder / "cable-seen.png", cable.drawn_on(frame.image))

    def _frame(self, frame: Frame) -> None:
        self._counts["frames"] += 1
        self._frames.append(frame)
        self._pair()

    def _cable(self, cable: Cable) -> None:
        self._counts["found"] += 1
        self._counts["tracked"] += cable.tracked
        self._last = cable
        self._pair()

    def _pair(self) -> None:
        for frame in self._frames:
            if self._last is not None and frame.stamp == self._last.stamp:
                self._shown = self._last, frame
