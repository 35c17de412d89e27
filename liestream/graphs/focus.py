"""A wrist camera keeps one of several people centred, and glances at newcomers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream import sources
from liestream.attention.people.gaze import RADIUS, SLOTS, Choice, Gaze
from liestream.graphs.activation import name_intentions
from liestream.graphs.model_checksums import check_model, name_and_checksum, recorded_as
from liestream.lie import Feature, rigid_pose
from liestream.messages import Frame, JointState, People, Pose
from liestream.operators.locate import with_views
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.sim.people import FigureDetector
from liestream.streams.device_protocols import Arm, Camera

_MAX_TURN = 1.2  # rad/s; any faster blurs the image


def focus(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    *,
    model: str | os.PathLike[str],
    mount: ArrayLike,
    glance: float = 1.5,
    intentions: Sequence[Observable[Feature]] = (),
    speed: float = 1.0,
    enabled: bool = True,
) -> Graph:
    """The graph that turns the camera to the person who is first nearest its centre, and keeps it on them.

    Every person gives rise to a reflex, and anti-features cancel all but one. The camera turns on the spot, by at most
    75 degrees sideways and 35 up or down.

    Args:
        model: A detector's file or name, as for `op.people`.
        mount: The camera in the tip frame, 4x4.
        glance: For how many seconds a newcomer is looked at, or 0.
        intentions: Streams of features that shift or cancel the gaze.
        speed, enabled: As for `Graph.joints`.
    """
    return build_focus(robot, arm, camera, *name_and_checksum(model), mount, intentions, speed, enabled, glance=glance)


@recorded_as("focus")
def build_focus(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    model: str | None,
    sha256: str | None,
    mount: ArrayLike,
    intentions: Sequence[Observable[Feature]] = (),
    speed: float = 1.0,
    enabled: bool = True,
    *,
    glance: float = 1.5,
    carried: bool = True,
) -> Graph:
    """`focus`, with the extra settings that recordings and the simulated demo need.

    Without a `model` it detects drawn figures. A camera that is not `carried` stands still, and the arm points.
    """
    if model is not None:
        check_model(model, sha256)
    gaze = Gaze(rigid_pose(mount, "mount"), glance)
    detector: Any = model or FigureDetector()

    def choose(people: People, frame: Frame, pose: Pose) -> Choice:
        return gaze.update(people, frame.intrinsics, pose.pose)

    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled)
    carrier = joints if carried else joints.pipe(ops.scan(_keep_first_position))
    views = sources.camera(camera).pipe(op.ego_motion(mount, carrier, robot), ops.share())
    people = graph.stream("people", views.pipe(op.people(detector)))
    choices: Observable[Any] = people.pipe(with_views(views, "focus"), ops.starmap(choose), ops.share())
    graph.stream("chosen", choices.pipe(ops.pluck_attr("chosen")))
    reflexes, antis = (
        [choices.pipe(ops.pluck_attr(kind), ops.pluck(slot)) for slot in range(SLOTS)] for kind in ("reflexes", "antis")
    )
    intended = name_intentions(graph, intentions)
    activation = graph.stream("activation", op.associate(*reflexes, intentions=[*antis, *intended], radius=RADIUS))
    graph.drive(arm, activation.pipe(op.move(joints, robot, max_turn=_MAX_TURN)))
    return graph


def _keep_first_position(last: JointState, state: JointState) -> JointState:
    return replace(state, q=last.q)
