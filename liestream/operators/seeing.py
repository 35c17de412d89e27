"""Operators from frames to the poses of targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike
from reactivex import Observable, compose
from reactivex import operators as ops

from liestream.errors import InputError
from liestream.lie import Feature, se3
from liestream.lie.checks import rigid_pose
from liestream.motion.servoing import carried
from liestream.motion.stamp_error import StampError
from liestream.operators.delivery import join
from liestream.operators.mounting import OLDEST_FRAME, check_robot, mounted
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.streams.clock import nanoseconds
from liestream.streams.history import History
from liestream.streams.messages import Array, Frame, JointState, Pose
from liestream.vision import DotPlate, Marker, Sighting, Target
from liestream.vision.image_servo import implied_pose

Expecting = tuple[Frame, Feature | None]

_LOST_AFTER = nanoseconds(0.3)


def expect(
    activation: Observable[Feature],
    mount: ArrayLike,
    joints: Observable[JointState] | None = None,
    robot: Robot | None = None,
    *,
    fixed: bool = False,
) -> Operator[Frame, Expecting]:
    """Mirrors the associated activation back to a camera.

    Each frame is paired with the newest activation as it was at the exposure, in the camera's frame, or with None.
    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints.

    Example: `frames.pipe(op.expect(graph["activation"], mount, joints, robot), op.markers(marker))`
    """
    camera = mounted(mount, joints, robot, fixed)

    def start(stage: Stage[Expecting]) -> Callable[[Frame], None]:
        history: History[JointState] = History(OLDEST_FRAME)
        last: list[Feature] = []

        def remember(feature: Feature) -> None:
            last[:] = [feature]

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.expect")
            state = history.at(frame.stamp) or history.newest
            if not last or last[0].until <= frame.stamp or (state is None and not fixed):
                stage.emit((frame, None))
            else:
                stage.emit((frame, last[0].at(frame.stamp).transformed(se3.inverse(camera(state)))))

        stage.follow(activation, remember)
        if joints is not None and not fixed:
            stage.follow(joints, history.add)
        return take

    return operator(start)


def markers(target: Target, *, camera: str | None = None) -> Operator[Frame | Expecting, Sighting]:
    """Finds a marker or a plate of dots in each frame, looking first where it is expected or was last.

    While it has been missing for 0.3 s the report has an incident, which names the `camera` if one is given.

    Example: `frames.pipe(op.markers(ls.Marker("36h11", id=3, size=0.06)))`
    """
    if not isinstance(target, Marker | DotPlate):
        raise InputError(f"the target must be an ls.Marker or an ls.DotPlate, not a {type(target).__name__}")
    cause = f"{target} is lost from sight" + (f" of {camera}" if camera else "")
    at_first = f"{cause} and was never found; check that it is in view, and is just this target"

    def start(stage: Stage[Sighting]) -> Callable[[Frame | Expecting], None]:
        finder, loop = target.finder(), stage.loop
        seen: int | None = None
        missing = at_first

        def take(message: Frame | Expecting) -> None:
            nonlocal seen, missing
            frame, expected = message if isinstance(message, tuple) else (message, None)
            expect_kind(frame, Frame, "op.markers")
            sighting = finder.find(frame, None if expected is None else expected.pose)
            if sighting is not None or seen is None:
                seen = frame.stamp
            if sighting is not None:
                loop.health.recovered(missing, loop.time)
                missing = cause
                stage.emit(sighting)
            elif frame.stamp - seen >= _LOST_AFTER:
                loop.health.trouble(missing, loop.time)

        return take

    return operator(start)


def image_based(goal: ArrayLike) -> Operator[Sighting, Sighting]:
    """Makes what follows an image-based servo towards the picture of the target at `goal`, in the camera frame.

    Each pose is replaced by the one that the error of the pixels implies, so the points move straight in the image.

    Example: `frames.pipe(op.markers(marker), op.image_based(marker_in_camera))`
    """
    wanted = rigid_pose(goal, "goal")

    def imply(sighting: Sighting) -> Sighting:
        expect_kind(sighting, Sighting, "op.image_based")
        return replace(sighting, pose=implied_pose(sighting, wanted))

    return ops.map(imply)


def to_base(
    mount: ArrayLike, joints: Observable[JointState] | None = None, robot: Robot | None = None, *, fixed: bool = False
) -> Operator[Sighting | Pose, Pose]:
    """Places what a camera saw in the base frame, with the joints as they were at its exposure.

    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints.

    Example: `sightings.pipe(op.to_base(camera_in_tip, joints, robot))`
    """
    camera = mounted(mount, joints, robot, fixed)
    if fixed or joints is None:
        return ops.map(lambda seen: carried(camera(None), _measured(seen, "op.to_base")))
    return _with_joints(joints, camera, "op.to_base")


def to_tip(joints: Observable[JointState], robot: Robot) -> Operator[Pose, Pose]:
    """Places poses of the base frame in the tip frame, as it was at their stamps: for a target that the arm holds.

    Example: `sightings.pipe(op.to_base(camera_in_base, fixed=True), op.to_tip(joints, robot))`
    """
    check_robot(robot)
    return _with_joints(joints, lambda state: se3.inverse(robot.pose(state.q)), "op.to_tip")


def _with_joints(
    joints: Observable[JointState], frame_at: Callable[[JointState], Array], user: str
) -> Operator[Sighting | Pose, Pose]:
    def checked(seen: Sighting | Pose) -> Pose:
        return _measured(seen, user)

    def start(stage: Stage[Pose]) -> Callable[[tuple[Pose, JointState]], None]:
        stamps = StampError(frame_at)
        return lambda pair: stage.emit(stamps.place(*pair))

    joined: Operator[Pose, tuple[Pose, JointState]] = join(joints, within=OLDEST_FRAME, name=f"{user} (no joints then)")
    return compose(ops.map(checked), joined, operator(start))


def _measured(seen: Sighting | Pose, user: str) -> Pose:
    expect_kind(seen, (Sighting, Pose), user)
    return Pose(stamp=seen.stamp, pose=seen.pose, covariance=seen.covariance)
