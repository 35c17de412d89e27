"""Position-based (PBVS) and image-based (IBVS) visual servoing, eye-in-hand or eye-to-hand."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable

from liestream import operators as op
from liestream import sources
from liestream.errors import InputError
from liestream.graphs.activation import activation
from liestream.graphs.recipes import View, rebuildable
from liestream.lie import Feature, rigid_pose
from liestream.messages import Array, Profile
from liestream.motion.cell.calibration import Calibration, check_calibration, for_other_camera
from liestream.motion.cell.optics import true_pose
from liestream.operators.watchdog import agreeing
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.device_protocols import Arm, Camera
from liestream.vision.targets.target import Target, check_target


@rebuildable
def visual_servo(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    *,
    marker: Target | None = None,
    mount: ArrayLike | None = None,
    goal: ArrayLike | None,
    fixed: bool = False,
    law: Literal["position", "image"] = "position",
    views: Sequence[View] = (),
    intentions: Sequence[Observable[Feature]] = (),
    profile: Profile = "minimum-jerk",
    speed: float = 1.0,
    enabled: bool = True,
    watchdog: bool = True,
    target: Target | None = None,
    calibration: Calibration | None = None,
) -> Graph:
    """The graph that moves the arm until `camera` sees `target` at the pose `goal`, and keeps it so.

    Args:
        target: Any `ls.Target`, such as a marker. `marker` is its older name.
        mount: The camera in the tip frame, 4x4, in metres.
        calibration: What `ls.calibrate` found for this arm and camera. It overrides `mount` and `fixed`.
        goal: The target in the camera frame, 4x4, as the camera reports it by the intrinsics that it states, or None
            to keep it where it is first seen.
        fixed: Eye-to-hand: the camera stands at `mount` in the base frame, and the arm holds the marker.
        law: "position" (PBVS) steers by the marker's pose, and "image" (IBVS) by its points in the first camera.
        views: More cameras that see the marker. Their reflexes are averaged with the first by confidence.
        intentions: Streams of features that shift or cancel the servo.
        profile: As for `op.move`.
        speed, enabled: As for `Graph.joints`.
        watchdog: Whether `op.watchdog` stops the run when a camera's picture does not change as the arm moves.
    """
    target = _one_target(target, marker)
    first = _first_view(robot, camera, mount, fixed, calibration)
    fixed, goal = first.fixed, None if goal is None else rigid_pose(goal, "goal")
    _check_task(goal, law, views, fixed)
    wanted = None if goal is None else np.asarray(first.mount) @ true_pose(goal, np.asarray(target.points), calibration)

    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled, calibration=calibration)
    reflexes, watchdogs = [], []
    for index, view in enumerate([first, *views]):
        number = str(index + 1) if index else ""
        name = f"camera{number}" if views else "the camera"
        known = for_other_camera(calibration, view.mount, view.fixed) if calibration and index else calibration
        frames: Observable[Any] = sources.camera(view.camera, f"camera{number}")
        if not fixed:
            frames = frames.pipe(op.expect(graph["activation"], view.mount, joints, robot, fixed=view.fixed))
        seen = graph.stream(f"sightings{number}", frames.pipe(op.markers(target, camera=name if views else None)))
        if watchdog and view.fixed == fixed:
            watchdogs.append(op.watchdog(seen, view.mount, joints, robot, fixed=fixed, camera=name, calibration=known))
        elif watchdog:  # the arm's motion cannot test a fixed camera that sees a free target
            mounts = first.mount, view.mount
            seen = seen.pipe(agreeing(graph["sightings"], mounts, joints, robot, ("camera", name), calibration))
        if goal is not None and law == "image" and not index:
            seen = seen.pipe(op.image_based(goal))
        poses = seen.pipe(op.to_base(view.mount, joints, robot, fixed=view.fixed, calibration=known))
        if fixed and wanted is not None:
            poses = poses.pipe(op.to_tip(joints, robot, calibration=known), op.steady())
            pull = op.bring(wanted, joints, robot)
        else:
            poses, pull = poses.pipe(op.steady(wanted, joints, robot)), op.attract(wanted, joints, robot)
        predicted = graph.stream(f"target{number}", poses.pipe(op.predict()))
        reflexes.append(graph.stream(f"reflex{number}", predicted.pipe(pull)))
    move = op.move(joints, robot, profile=profile)
    graph.drive(arm, activation(graph, *reflexes, intentions=intentions).pipe(move, *watchdogs))
    return graph


def _one_target(target: Target | None, marker: Target | None) -> Target:
    given = [each for each in (target, marker) if each is not None]
    if len(given) != 1:
        raise InputError("give one target, as in target=ls.Marker('36h11', id=3, size=0.06); marker= is its older name")
    check_target(given[0])
    return given[0]


def _first_view(
    robot: Robot, camera: Camera, mount: ArrayLike | None, fixed: bool, calibration: Calibration | None
) -> View:
    if calibration is None:
        if mount is None:
            raise InputError("give the camera's mount, or the calibration that ls.calibrate returns")
        return View(camera, rigid_pose(mount, "mount"), fixed)
    check_calibration(calibration, robot.dof if isinstance(robot, Robot) else None)
    if fixed and not calibration.fixed:
        raise InputError("the calibration is of a camera on the wrist; calibrate a fixed one with fixed=True")
    return View(camera, calibration.mount, calibration.fixed)


def _check_task(goal: Array | None, law: str, views: Sequence[View], fixed: bool) -> None:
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
