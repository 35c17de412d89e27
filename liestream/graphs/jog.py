"""Jogging: the arm is moved by a hand controller alone."""

from collections.abc import Sequence

from reactivex import Observable

from liestream import operators as op
from liestream.graphs.activation import activation
from liestream.graphs.recipes import rebuildable
from liestream.lie import Feature
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.device_protocols import Arm


@rebuildable
def jog(
    robot: Robot, arm: Arm, *, intentions: Sequence[Observable[Feature]], speed: float = 1.0, enabled: bool = True
) -> Graph:
    """The graph that moves the tool by intentions alone, such as `ls.sources.spacemouse()`."""
    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled)
    graph.drive(arm, activation(graph, intentions=intentions).pipe(op.move(joints, robot)))
    return graph
