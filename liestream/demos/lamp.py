"""`liestream run lamp`: the light stays on its object while the beam dodges a person."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from liestream import behaviours as act
from liestream import sim, tasks
from liestream.demos.common.person import SLOW_APPROACH, capsules, seated, track_person
from liestream.demos.common.sensors import pose_tracker
from liestream.demos.common.world import PERIOD, STEEL, TABLE, World, minimum_jerk, rounded, tilt_degrees, world_demo
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Box, Capsule, Cylinder, Obstacle, Scene
from liestream.robots import Robot
from liestream.robots.body import point_clearance
from liestream.runtime.graph import Graph

DURATION = 7.0  # s
FOCUS, BEAM_MIDDLE = (0.0, 0.0, 0.55), (0.0, 0.0, 0.305)  # in the tip frame
BEAM = Capsule(0.02, 0.49)
_SETTLED, _DEEPEST, _BACK = 1.5, 3.5, 6.0  # s
_MOST_MISS, _LEAST_GAP = 5.0, 50.0  # mm


class LampWorld(World):
    """The behaviour knows it through `tracker` and `spot`, the top of the object."""

    def __init__(self, seed: int) -> None:
        x, y, self._high, self._aside = np.random.default_rng(seed).uniform(
            (0.52, -0.1, 0.2, -0.03), (0.62, 0.2, 0.26, 0.03)
        )
        self.spot = np.array([x, y, 0.04])
        super().__init__(sim.Arm(Robot.ur5e().with_shape("tool0", Cylinder(0.05, 0.06), (0, 0, 0.03)), period=PERIOD))
        self.tracker = pose_tracker(self._person, seed)
        self._miss = self._swing = 0.0
        self._gap = self._beam_gap = math.inf
        self.colours, self.view = {"object": (220, 70, 60), "tool0": STEEL}, (-1.35, 0.35)

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        scene = Scene(obstacles=capsules(seated(*self._person(seconds))))
        self._gap = min(self._gap, 1000 * self._body.clearance(q, scene))
        if seconds > _SETTLED:
            ray = tip[:3, 3] + np.outer(np.linspace(0.06, FOCUS[2], 50), tip[:3, 2])
            self._beam_gap = min(self._beam_gap, 1000 * (point_clearance(self._body, ray, scene).min() - BEAM.radius))
            self._miss = max(self._miss, 1000 * math.dist(ray[-1], self.spot))
            self._swing = max(self._swing, tilt_degrees(tip))

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The table, the object, the beam and the person."""
        thing = Obstacle("object", Box((0.08, 0.08, 0.04)), self.spot - (0, 0, 0.02))
        beam = Obstacle("beam", BEAM, tip @ se3.pose(BEAM_MIDDLE), kind="virtual")
        return [TABLE, thing, beam, *capsules(seated(*self._person(seconds)))]

    def moments(self) -> list[float]:
        """Before, twice during, and after the reach."""
        return [_SETTLED, _DEEPEST - 0.7, _DEEPEST + 0.3, DURATION]

    def results(self) -> dict[str, Any]:
        """`beam_gap_mm` is the least clearance between the beam and the person, and below 0 if they cast a shadow."""
        kept = self._miss <= _MOST_MISS and self._beam_gap > 0 and self._gap >= _LEAST_GAP
        return {
            "success": bool(kept and self._seconds >= DURATION - 0.1),
            "off_the_object_mm": round(self._miss, 2),
            "beam_gap_mm": rounded(self._beam_gap, 1),
            "swung_deg": round(self._swing, 1),
            "nearest_mm": rounded(self._gap, 1),
        }

    def _person(self, seconds: float) -> tuple[Array, Array, Array]:
        """The poses of the chest and the hands."""
        x, y, _ = self.spot
        reach = float(minimum_jerk(seconds, (_SETTLED, 0), (_DEEPEST, 1), (_DEEPEST + 0.7, 1), (_BACK, 0)))
        resting, reached = np.array([0.95, y + 0.15, 0.1]), np.array([x + 0.02, y + self._aside, self._high])
        chest = np.array([1.25 - 0.1 * reach, y - 0.1, 0.42 - 0.03 * reach])
        return se3.pose(chest), se3.pose((0.95, y - 0.35, 0.06)), se3.pose(resting + reach * (reached - resting))


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The lamp's focus is a virtual tool point. With it held on the object, the lamp is free to swing about it."""
    world, graph = LampWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker)
    stack = [
        tasks.FramePose(
            name="focus",
            priority="path",
            target=world.spot,
            offset=FOCUS,
            weights=(0, 0, 0, 1, 1, 1),
            tolerance=0.005,
            control=tasks.Follow(gain=10),
        ),
        tasks.KeepClear(
            name="beam",
            priority="goal",
            shape=BEAM,
            offset=BEAM_MIDDLE,
            kinds=["person"],
            margin=0.02,
            control=tasks.Hybrid(width=0.06, max_rate=0.15),  # slower than a hand, so the swing begins as it sets out
        ),
        tasks.Aim(name="from above", priority="cost", direction=(0, 0, -1), control=tasks.Follow(gain=3)),
    ]
    lighting = act.sequence(
        act.reach(stack).named("aim"), act.reach(stack, keep_active=True, patience=None).named("light")
    )
    guard = tasks.YieldToPeople(control=SLOW_APPROACH)
    act.perform(graph, arm, act.during(act.wait(DURATION), lighting), joints, robot, scene=scene, safety=[guard])

    title = f"lamp, seed {seed}: the light stays on the object while the beam dodges a hand"
    return world_demo("lamp", graph, world, pictures, title)
