"""`liestream run carry`: a level box follows a person's hand, and gives way to the person."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import sim, tasks
from liestream.demos.common.person import SLOW_APPROACH, capsules, seated, track_person
from liestream.demos.common.sensors import pose_tracker
from liestream.demos.common.world import DOWN, PERIOD, TABLE, World, minimum_jerk, rounded, tilt_degrees, world_demo
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Box, MovingPose, Obstacle, Scene
from liestream.robots import Robot
from liestream.runtime.graph import Graph

DURATION = 8.0  # s
BOX_MIDDLE = (0.0, 0.0, 0.09)  # in the tip frame
BESIDE = se3.pose((-0.45, 0, 0.05))  # the box's middle, from the hand
_BOX = Box((0.22, 0.16, 0.1))
_FURNITURE = Scene(obstacles=(TABLE,))
_SETTLED, _REACHING, _DEEPEST, _BACK = 1.2, 3.2, 5.0, 7.2  # s
_MOST_TILT, _MOST_LAG, _LEAST_GAP = 2.0, 30.0, 50.0  # degrees, mm, mm


class CarryWorld(World):
    """The behaviour knows it through `tracker`."""

    def __init__(self, seed: int) -> None:
        self._y, self._walk, self._high, self._deep = np.random.default_rng(seed).uniform(
            (0.05, 0.2, 0.2, 0.0), (0.25, 0.35, 0.3, 0.05)
        )
        super().__init__(sim.Arm(Robot.ur5e().with_shape("tool0", _BOX, BOX_MIDDLE), period=PERIOD))
        self.tracker = pose_tracker(self._person, seed)
        self._tilt = self._lag = self._gave = 0.0
        self._gap, self._struck = math.inf, False
        self.colours, self.point, self.view = {"box": (235, 150, 60)}, BOX_MIDDLE, (-1.95, 0.6)

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        person = self._person(seconds)
        off = 1000 * math.dist((tip @ (*BOX_MIDDLE, 1))[:3], person[2][:3, 3] + BESIDE[:3, 3])
        self._tilt = max(self._tilt, tilt_degrees(tip))
        self._gap = min(self._gap, 1000 * self._body.clearance(q, Scene(obstacles=capsules(seated(*person)))))
        self._struck |= self._body.collides(q, _FURNITURE)
        if _REACHING < seconds < _BACK:
            self._gave = max(self._gave, off)
        elif seconds > _SETTLED:
            self._lag = max(self._lag, off)

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the person, and the box in a colour of its own."""
        box = Obstacle("box", Box(np.add(_BOX.size, 0.004)), tip @ se3.pose(BOX_MIDDLE))
        return [TABLE, box, *capsules(seated(*self._person(seconds)))]

    def moments(self) -> list[float]:
        """Before and after the walk, the reach, and the end."""
        return [_SETTLED, _REACHING, _DEEPEST, DURATION]

    def results(self) -> dict[str, Any]:
        """`lag_mm` is the box's largest distance from its goal, except while the person reached for that place."""
        kept = self._tilt <= _MOST_TILT and self._lag <= _MOST_LAG and self._gap >= _LEAST_GAP
        return {
            "success": bool(kept and not self._struck and self._seconds >= DURATION - 0.1),
            "tilt_deg": round(self._tilt, 2),
            "lag_mm": round(self._lag, 1),
            "gave_way_mm": round(self._gave, 1),
            "nearest_mm": rounded(self._gap, 1),
        }

    def _person(self, seconds: float) -> tuple[Array, Array, Array]:
        """The poses of the chest and the hands. The left hand goes to where the box's near face would be."""
        start, end = (1.08, self._y, self._high), np.array([1.08, self._y - self._walk, self._high - 0.03])
        right = minimum_jerk(
            seconds, (_SETTLED, start), (_REACHING, end), (_BACK - 0.5, end), (DURATION, np.add(end, (0, 0.06, 0)))
        )
        reach = float(minimum_jerk(seconds, (_REACHING, 0), (_DEEPEST - 0.2, 1), (_DEEPEST + 0.1, 1), (_BACK - 0.6, 0)))
        chest = np.array([1.42 - 0.2 * reach, right[1] - 0.15, 0.42 - 0.03 * reach])
        resting, reached = np.array([1.1, right[1] - 0.3, 0.15]), np.add(right, (-0.33 - self._deep, -0.05, 0.0))
        return se3.pose(chest), se3.pose(resting + reach * (reached - resting)), se3.pose(right)


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The task priorities are, from the highest: keep the box level, give way, and follow the hand."""
    world, graph = CarryWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker)
    place = graph["right"].pipe(ops.map(_beside))
    stack = [
        tasks.Aim(name="level", priority="path", direction=(0, 0, -1), tolerance=0.02, control=tasks.Follow(gain=10)),
        tasks.AvoidObstacles(
            name="give way", priority="path", kinds=["person"], margin=0.22, control=tasks.Hybrid(max_rate=0.3)
        ),
        tasks.FramePose(
            name="beside the hand", target=place, offset=BOX_MIDDLE, weights=(0, 0, 0, 1, 1, 1), tolerance=0.02
        ),
        tasks.FramePose(name="heading", priority="cost", target=DOWN, weights=(0, 0, 1, 0, 0, 0)),
    ]
    following = act.reach(stack, keep_active=True, patience=None, strict=True).named("follow the hand")
    guard = tasks.YieldToPeople(control=SLOW_APPROACH)
    act.perform(graph, arm, act.during(act.wait(DURATION), following), joints, robot, scene=scene, safety=[guard])

    title = f"carry, seed {seed}: the box stays level, follows the right hand, and gives way to the left"
    return world_demo("carry", graph, world, pictures, title)


def _beside(hand: MovingPose) -> MovingPose:
    return replace(hand, pose=BESIDE @ hand.pose)
