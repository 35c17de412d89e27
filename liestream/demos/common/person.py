"""A person made of capsules, and the Scene that a tracker of their chest and hands gives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.common.sensors import PeriodicSensor
from liestream.demos.common.world import TABLE
from liestream.lie import se3
from liestream.messages import Array, Capsule, MovingPose, Obstacle, Pose, Scene
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS

# The default expects 1.6 m/s, and leaves the robot all but still within 0.8 m of anyone. These people move slowly.
SLOW_APPROACH = tasks.Stopping(width=0.05, approach=0.7)
CHEST = 1.3  # m above the floor, of a standing person
HANGING = np.array([0.06, -0.26, -0.52])  # their right hand at rest, in the chest's frame
TRUNK = ("torso", "head")
_AHEAD, _GROWTH = 0.1, 0.1  # s, and m/s
_TIMEOUT = NS // 5

Limbs = dict[str, tuple[Array, Array, float]]  # by name, a capsule's two ends and its radius
Posture = Callable[[Array, Array, Array], Limbs]  # from the poses of the chest, the left hand and the right hand


def seated(chest: Array, left: Array, right: Array) -> Limbs:
    """A person above the hips, who faces the base's -x."""
    chest = chest[:3, 3]
    head = np.add(chest, (-0.01, 0, 0.24))
    limbs = {"torso": (np.add(chest, (0.08, 0, -0.35)), chest, 0.15), "head": (head, np.add(head, (0, 0, 0.03)), 0.09)}
    for name, hand, side in (("left", left[:3, 3], -1), ("right", right[:3, 3], 1)):
        shoulder = np.add(chest, (0, 0.17 * side, 0.06))
        slack = np.sqrt(max(0.34**2 - np.sum((hand - shoulder) ** 2) / 4, 0))
        elbow = (shoulder + hand) / 2 + slack * np.array([0.55, 0.45 * side, -0.7])
        limbs |= {f"{name} arm": (shoulder, elbow, 0.048), f"{name} hand": (elbow, hand, 0.04)}
    return limbs


def standing(chest: Array, left: Array, right: Array) -> Limbs:
    """A person on their feet. The chest's x is ahead, and its z is up."""
    limbs = {
        "torso": (point_in(chest, (0, 0, -0.35)), chest[:3, 3], 0.15),
        "head": (point_in(chest, (0.01, 0, 0.25)), point_in(chest, (0.01, 0, 0.28)), 0.095),
    }
    for name, hand, side in (("left", left[:3, 3], 1), ("right", right[:3, 3], -1)):
        shoulder = point_in(chest, (0, 0.18 * side, 0.05))
        slack = math.sqrt(max(0.31**2 - math.dist(hand, shoulder) ** 2 / 4, 0))
        elbow = (shoulder + hand) / 2 + chest[:3, :3] @ (-0.55 * slack, 0.45 * side * slack, -0.7 * slack)
        hip, foot = (point_in(chest, (0, 0.08 * side, z)) for z in (-0.45, 0.07 - CHEST))
        limbs |= {f"{name} arm": (shoulder, elbow, 0.048), f"{name} hand": (elbow, hand, 0.04)}
        limbs[f"{name} leg"] = hip, foot, 0.07
    return limbs


def standing_poses(chest: Array, right: Array) -> list[Array]:
    """The poses of the chest and the hands, from the chest's pose and the right hand's position. The left hangs."""
    return [chest, se3.pose(point_in(chest, HANGING * (1, -1, 1))), se3.pose(right)]


def capsules(limbs: Limbs) -> tuple[Obstacle, ...]:
    """The limbs as static obstacles."""
    return tuple(Obstacle(name, *Capsule.between(*limb), kind="person") for name, limb in limbs.items())


def point_in(frame: Array, point: Any) -> Array:
    """A point that is given in `frame`, in the base frame."""
    return np.asarray(frame[:3, :3] @ point + frame[:3, 3])


def track_person(
    graph: Graph,
    tracker: PeriodicSensor[tuple[Pose, ...]],
    static: Sequence[Obstacle] = (TABLE,),
    posture: Posture = seated,
) -> Observable[Scene]:
    """Adds the streams "chest", "left" and "right" of a tracked person, and "scene" with them among `static`."""

    def moved(part: MovingPose, seconds: float) -> Array:
        pose = part.pose.copy()
        pose[:3, 3] += seconds * part.velocity[3:]
        return pose

    def moving_capsules(parts: tuple[MovingPose, ...]) -> list[Obstacle]:
        stamp = parts[0].stamp
        now, soon = (posture(*(moved(p, ahead + (stamp - p.stamp) / NS) for p in parts)) for ahead in (0, _AHEAD))
        return [
            # A limb moves as its far end does, and the growth covers the rest.
            Obstacle(
                name,
                *Capsule.between(*limb),
                stamp=stamp,
                velocity=(soon[name][1] - limb[1]) / _AHEAD,
                growth=_GROWTH,
                kind="person",
            )
            for name, limb in now.items()
        ]

    def expiring(scene: Scene) -> Scene:
        stamps = [each.stamp + _TIMEOUT for each in scene.obstacles if each.stamp is not None]
        return replace(scene, people_until=min(stamps, default=-1))

    poses = sources.sensor(tracker, "tracker")
    chest, left, right = (
        graph.stream(name, poses.pipe(ops.map(itemgetter(n)), op.predict()))
        for n, name in enumerate(("chest", "left", "right"))
    )
    person = chest.pipe(ops.with_latest_from(left, right), ops.map(moving_capsules))
    return graph.stream("scene", op.scene(person, static=static).pipe(ops.map(expiring)))
