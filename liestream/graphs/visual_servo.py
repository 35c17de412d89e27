"""Position-based (PBVS) and image-based (IBVS) visual servoing, eye-in-hand or eye-to-hand."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream import operators as op
from liestream import sources
from liestream.errors import InputError
from liestream.graphs.activation import activation
from liestream.graphs.recipes import View, rebuildable
from liestream.lie import Feature, rigid_pose
from liestream.messages import Profile
from liestream.operators.watchdog import agreeing
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.device_protocols import Arm, Camera
from liestream.vision import Target


@rebuildable
def visual_servo(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    *,
    marker: Target,
    mount: ArrayLike,
    goal: ArrayLike | None,
    fixed: bool = False,
    law: Literal["position", "image"] = "position",
    views: Sequence[View] = (),
    intentions: Sequence[Observable[Feature]] = (),
    profile: Profile = "minimum-jerk",
    speed: float = 1.0,
    enabled: bool = True,
    watchdog: bool = True,
) -> Graph:
    """The graph that moves the arm until `camera` sees `marker` at the pose `goal`, and keeps it so.

    Args:
        marker: Any `ls.Target`.
        mount: The camera in the tip frame, 4x4, in metres.
        goal: The marker in the camera frame, 4x4, or None to keep it where it is first seen.
        fixed: Eye-to-hand: the camera stands at `mount` in the base frame, and the arm holds the marker.
        law: "position" (PBVS) steers by the marker's pose, and "image" (IBVS) by its points in the first camera.
        views: More cameras that see the marker. Their reflexes are averaged with the first by confidence.
        intentions: Streams of features that shift or cancel the servo.
        profile: As for `op.move`.
        speed, enabled: As for `Graph.joints`.
        watchdog: Whether `op.watchdog` stops the run when a camera's picture does not change as the arm moves.
    """
    mount, goal = rigid_pose(mount, "mount"), None if goal is None else rigid_pose(goal, "goal")
    if law not in ("position", "image"):
        raise InputError(f"law is 'position' or 'image', not {law!r}")
    if goal is None and (fixed or law == "image"):
        raise InputError("a fixed camera and the image law need a goal: the marker's pose in the camera frame")
    if goal is not None and (goal[2, 3] <= 0 or goal[:3, 2] @ goal[:3, 3] >= 0):
        raise InputError(
            "at this goal the camera could not see the marker, which must lie ahead (z > 0) and face it; "
            "head-on at 0.3 m is ls.lie.se3.pose((0, 0, 0.3), (math.pi, 0, 0))"
        )
    if not isinstance(views, Sequence) or not all(isinstance(view, View) for view in views):
        raise InputError("views is a list of further cameras; write views=[ls.graphs.View(camera, mount)]")
    if fixed and not all(view.fixed for view in views):
        raise InputError("a camera on the wrist cannot help to place a marker that the wrist holds; fix every view")

    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled)
    reflexes, watchdogs = [], []
    for index, view in enumerate([View(camera, mount, fixed), *views]):
        number = str(index + 1) if index else ""
        frames: Observable[Any] = sources.camera(view.camera, f"camera{number}")
        if not fixed:
            frames = frames.pipe(op.expect(graph["activation"], view.mount, joints, robot, fixed=view.fixed))
        find = op.markers(marker, camera=f"camera{number}" if views else None)
        seen = graph.stream(f"sightings{number}", frames.pipe(find))
        name = f"camera{number}" if views else "the camera"
        if watchdog and view.fixed == fixed:
            watchdogs.append(op.watchdog(seen, view.mount, joints, robot, fixed=fixed, camera=name))
        elif watchdog:  # the arm's motion cannot test a fixed camera that sees a free target
            seen = seen.pipe(agreeing(graph["sightings"], (mount, view.mount), joints, robot, ("camera", name)))
        if goal is not None and law == "image" and not index:
            seen = seen.pipe(op.image_based(goal))
        poses = seen.pipe(op.to_base(view.mount, joints, robot, fixed=view.fixed))
        if fixed:
            poses = poses.pipe(op.to_tip(joints, robot))
        target = graph.stream(f"target{number}", poses.pipe(op.predict()))
        wanted = None if goal is None else mount @ goal
        pull = op.bring(wanted, joints, robot) if fixed and wanted is not None else op.attract(wanted, joints, robot)
        reflexes.append(graph.stream(f"reflex{number}", target.pipe(pull)))
    move = op.move(joints, robot, profile=profile)
    graph.drive(arm, activation(graph, *reflexes, intentions=intentions).pipe(move, *watchdogs))
    return graph
