"""A person of capsules, and the scene that a tracker of their chest and hands gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.common.world import TABLE, Tracker
from liestream.messages import Array, Capsule, MovingPose, Obstacle, Scene
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS

# The default expects 1.6 m/s, and leaves the robot all but still within 0.8 m of anyone. These people move slowly.
UNHURRIED = tasks.Stopping(width=0.05, approach=0.7)
_AHEAD, _GROWTH = 0.1, 0.1  # s, and m/s
_PATIENCE = NS // 5

Limbs = dict[str, tuple[Array, Array, float]]  # by name, a capsule's two ends and its radius


def figure(chest: Array, left: Array, right: Array) -> list[Obstacle]:
    """A person above the hips, who faces the base's -x, from the positions of the chest and the hands."""
    return [Obstacle(name, *Capsule.between(*limb), kind="person") for name, limb in _limbs(chest, left, right).items()]


def _limbs(chest: Array, left: Array, right: Array) -> Limbs:
    head = np.add(chest, (-0.01, 0, 0.24))
    limbs = {"torso": (np.add(chest, (0.08, 0, -0.35)), chest, 0.15), "head": (head, np.add(head, (0, 0, 0.03)), 0.09)}
    for name, hand, side in (("left", left, -1), ("right", right, 1)):
        shoulder = np.add(chest, (0, 0.17 * side, 0.06))
        slack = np.sqrt(max(0.34**2 - np.sum((hand - shoulder) ** 2) / 4, 0))
        elbow = (shoulder + hand) / 2 + slack * np.array([0.55, 0.45 * side, -0.7])
        limbs |= {f"{name} arm": (shoulder, elbow, 0.048), f"{name} hand": (elbow, hand, 0.04)}
    return limbs


def _seated(chest: Array, left: Array, right: Array) -> Limbs:
    return _limbs(chest[:3, 3], left[:3, 3], right[:3, 3])


def watch_person(
    graph: Graph,
    tracker: Tracker,
    static: Sequence[Obstacle] = (TABLE,),
    limbs: Callable[[Array, Array, Array], Limbs] = _seated,
) -> Observable[Scene]:
    """Names the streams "chest", "left" and "right" of a tracked person, and the "scene" of them among `static`.

    `limbs` makes capsules of those three poses.
    """

    def moved(part: MovingPose, seconds: float) -> Array:
        pose = part.pose.copy()
        pose[:3, 3] += seconds * part.velocity[3:]
        return pose

    def capsules(seen: tuple[MovingPose, ...]) -> list[Obstacle]:
        stamp = seen[0].stamp
        now, soon = (limbs(*(moved(each, ahead + (stamp - each.stamp) / NS) for each in seen)) for ahead in (0, _AHEAD))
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

    poses = sources.sensor(tracker, "tracker")
    chest, left, right = (
        graph.stream(name, poses.pipe(ops.map(itemgetter(n)), op.predict()))
        for n, name in enumerate(("chest", "left", "right"))
    )
    person = chest.pipe(ops.with_latest_from(left, right), ops.map(capsules))

    def trusted(scene: Scene) -> Scene:
        stamps = [each.stamp + _PATIENCE for each in scene.obstacles if each.stamp is not None]
        return replace(scene, people_until=min(stamps, default=-1))

    return graph.stream("scene", op.scene(person, static=static).pipe(ops.map(trusted)))
