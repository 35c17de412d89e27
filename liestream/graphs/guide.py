"""Guiding: the arm mirrors a target that someone moves in front of a fixed camera."""

from collections.abc import Sequence

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream import operators as op
from liestream import sources
from liestream.graphs.activation import activation
from liestream.graphs.recipes import rebuildable
from liestream.lie import Feature
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.device_protocols import Arm, Camera
from liestream.vision import Target


@rebuildable
def guide(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    *,
    marker: Target,
    mount: ArrayLike,
    scale: float = 1.0,
    intentions: Sequence[Observable[Feature]] = (),
    speed: float = 1.0,
    enabled: bool = True,
) -> Graph:
    """The graph that translates and rotates the tool as the target `marker` moves, times `scale`.

    `mount` is the camera in the base frame, 4x4; only its rotation matters. The rest is as for `visual_servo`.
    """
    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled)
    seen = graph.stream("sightings", sources.camera(camera).pipe(op.markers(marker)))
    target = graph.stream("target", seen.pipe(op.to_base(mount, fixed=True), op.predict()))
    reflex = graph.stream("reflex", target.pipe(op.mimic(joints, robot, scale=scale)))
    graph.drive(arm, activation(graph, reflex, intentions=intentions).pipe(op.move(joints, robot)))
    return graph
