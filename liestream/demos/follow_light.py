"""`liestream run follow-light`: follow a person at a distance, and keep a light on their hand."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import sim, tasks
from liestream.demos.common import room
from liestream.demos.common.person import CHEST, SLOW_APPROACH, point_in, standing, standing_poses, track_person
from liestream.demos.common.room import block
from liestream.demos.common.world import STEEL, minimum_jerk, rounded, world_demo
from liestream.demos.demo import Demo
from liestream.lie import se3
from liestream.messages import Array, Cylinder, Mesh, MovingPose, Obstacle
from liestream.runtime.graph import Graph

DURATION = 30.0  # s, which leaves the robot time to catch up after the visit
RAISED = (0.0, -1.9, 1.0, -2.1, -math.pi / 2, 0.0)
_X, _Y = (-2.5, 2.5), (-1.9, 1.9)
_SETS_OUT, _ARRIVES, _VISITS, _CLOSE, _LEAVES, _BACK = 0.5, 5.0, 19.0, 21.0, 22.5, 24.5  # s
_BEAM = 0.1  # rad, from the axis to the edge
_WORK = np.array([0.25, -0.42, -0.3])  # the right hand, in the chest's frame
_FARTHEST, _LEAST_GAP, _LEAST_LIT = 1.7, 0.3, 0.95  # m, m, and a share of the time


class FollowLightWorld(room.RoomWorld):
    """The behaviour knows it through `tracker` and `furniture`."""

    def __init__(self, seed: int) -> None:
        x, y, far, aside, wing = np.random.default_rng(seed).uniform(
            (-0.1, -0.1, 1.9, -0.25, 0.75), (0.1, 0.1, 2.1, 0.25, 0.9)
        )
        furniture = [
            block("crate/left", (x, x + 0.35), (y + 0.22, y + wing), 0.5),
            block("crate/sill", (x, x + 0.35), (y - 0.22, y + 0.22), 0.06),
            block("crate/right", (x, x + 0.35), (y - wing, y - 0.22), 0.5),
        ]
        robot = room.mobile_robot().with_shape("tool0", Cylinder(0.05, 0.06), (0, 0, 0.03))
        super().__init__(sim.Arm(robot, (-2.05, y, 0.0, *RAISED), period=room.PERIOD), (_X, _Y), furniture, seed)
        self._start, self._end, self._crates = np.array([-0.65, y]), np.array([far, y + aside]), x
        self._visit: Array | None = None
        self._distance, self._lit = math.inf, list[bool]()
        self.colours = {**self.colours, "tool0": STEEL}

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        super()._update(seconds, q, tip)
        poses = self._person(seconds)
        self._distance = math.dist(q[:2], poses[0][:2, 3])
        if q[0] > self._crates:
            self._events.setdefault("beside", seconds)
        if self._visit is None and seconds >= _VISITS:  # The person chooses their way to the robot.
            self._visit = (q[:2] - self._end) * (1 - 0.8 / self._distance)
        if seconds > 1 and not _VISITS < seconds < _BACK + 1:
            way = poses[2][:3, 3] - tip[:3, 3]
            self._lit.append(bool(way @ tip[:3, 2] > math.cos(_BEAM) * np.linalg.norm(way)))

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The room and the beam."""
        length = math.dist(tip[:3, 3], self._person(seconds)[2][:3, 3])
        rim = [(_BEAM * math.cos(a), _BEAM * math.sin(a), 1) for a in np.linspace(0, math.tau, 16, endpoint=False)]
        beam = Obstacle("beam", Mesh(length * np.array([(0, 0, 0), *rim])), tip, kind="virtual")
        return [*super().shapes(seconds, tip), beam]

    def moments(self) -> list[float]:
        """Following, trapped, on the way round, and with the person close."""
        return [2.0, _ARRIVES + 0.5, self._events.get("beside", _VISITS), _CLOSE + 0.5]

    def results(self) -> dict[str, Any]:
        """`lit_share` leaves out the first second and the person's visit, during which the robot is to stand still."""
        lit = float(np.mean(self._lit)) if self._lit else 0.0
        apart = self._room_gap > 0 and self._person_gap >= _LEAST_GAP
        kept = apart and lit >= _LEAST_LIT and self._distance <= _FARTHEST
        return {
            "success": bool(kept and self._seconds >= DURATION - 0.1 and self._lit[-1]),
            "lit_share": round(lit, 3),
            "distance_m": rounded(self._distance, 2),
        } | super().results()

    def _person(self, seconds: float) -> list[Array]:
        gone = float(minimum_jerk(seconds, (_SETS_OUT, 0), (_ARRIVES, 1)))
        place = self._start + (self._end - self._start) * (gone, max(2 * gone - 1, 0) ** 2)
        heading = float(minimum_jerk(seconds, (_ARRIVES - 1, 0), (_ARRIVES + 0.5, -0.6)))
        if self._visit is not None:
            place = place + self._visit * minimum_jerk(seconds, (_VISITS, 0), (_CLOSE, 1), (_LEAVES, 1), (_BACK, 0))
            turned = math.atan2(self._visit[1], self._visit[0])
            heading = float(minimum_jerk(seconds, (_VISITS, heading), (_CLOSE, turned)))
        chest = se3.pose((*place, CHEST), (0, 0, heading))
        working = float(minimum_jerk(seconds, (_CLOSE - 0.5, 0), (_CLOSE + 0.7, 1), (_LEAVES + 0.5, 0)))
        return standing_poses(chest, point_in(chest, np.add(_WORK, (0, 0, 0.3 * working))))


GUARDS = (tasks.YieldToPeople(margin=0.35, control=SLOW_APPROACH), tasks.AvoidObstacles(margin=0.05))
_WRIST_FREE = (0, 0, 0, 1, 1, 1, 0, 0, 1)


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """One action in the automatic mode. The light is a path task, so it stays on the hand along a planned path too."""
    world, graph = FollowLightWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker, world.furniture, standing)
    feet: dict[str, Any] = {"frame": "platform", "target": graph["chest"].pipe(ops.map(_on_the_floor))}
    stack = [
        tasks.Aim(
            name="light", priority="path", target=graph["right"], tolerance=0.05, control=tasks.Follow(max_rate=2)
        ),
        tasks.MaxDistance(
            name="near", distance=1.5, tolerance=0.05, control=tasks.Follow(gain=3, max_rate=0.8), **feet
        ),
        tasks.MinDistance(name="apart", distance=1.3, tolerance=0.05, control=tasks.Follow(max_rate=0.1), **feet),
        tasks.Aim(name="facing", priority="cost", axis=(1, 0, 0), control=tasks.Follow(gain=2), **feet),
        tasks.JointPosition(name="posture", priority="cost", target=(0, 0, 0, *RAISED), weights=_WRIST_FREE),
    ]
    following = act.reach(stack, mode="automatic", keep_active=True, patience=0.5, seed=seed, speed=0.8)
    # No plan can start while the person is close, so it waits for them to leave.
    patient = act.retry(following.named("follow"), 10, between=act.wait(0.5).named("stand still"))
    act.perform(graph, arm, act.during(act.wait(DURATION), patient), joints, robot, scene=scene, safety=GUARDS)

    title = f"follow-light, seed {seed}: it follows, is trapped, plans a way round, and stops for the person"
    return world_demo("follow-light", graph, world, pictures, title)


def _on_the_floor(chest: MovingPose) -> MovingPose:
    pose, level = chest.pose.copy(), (0, 0, 0, 1, 1, 0)
    pose[2, 3] = 0.0
    return replace(chest, pose=pose, velocity=chest.velocity * level, acceleration=chest.acceleration * level)
