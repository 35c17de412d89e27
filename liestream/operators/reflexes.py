"""Operators from the poses of a target to the features that move the tool."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.lie import Feature, se3
from liestream.lie.checks import rigid_pose
from liestream.motion import servoing
from liestream.motion.checks import is_rotation
from liestream.motion.estimation import MotionEstimator
from liestream.operators.mounting import check_robot
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.streams.clock import nanoseconds
from liestream.streams.messages import Array, JointState, MovingPose, Pose

Reflex = Callable[[MovingPose, Array], Feature]

_COASTING_STEP = nanoseconds(0.05)
_EARLIEST = nanoseconds(0.1)  # by which a stamp may lead the clock, since two machines never quite agree
_TOO_OLD = "the target's poses are too old to predict from; are their stamps on the graph's clock?"
_TOO_NEW = "the target's poses are stamped in the future; are their stamps on the graph's clock?"


def predict() -> Operator[Pose, MovingPose]:
    """Estimates a target's motion from its poses, and gives the target as it is now, not as it was when seen.

    It needs no tuning. Outliers are dropped and counted. When poses stop it coasts for about 0.3 s, and then expires.

    Example: `sightings.pipe(op.to_base(mount, joints, robot), op.predict())`
    """

    def start(stage: Stage[MovingPose]) -> Callable[[Pose], None]:
        estimator, loop = MotionEstimator(), stage.loop
        arrived, gap = 0, _COASTING_STEP

        def speak(again_in: int) -> bool:
            prediction = estimator.predict(loop.time)
            if prediction is not None:
                alarm.set(loop.time + again_in)
                stage.emit(prediction)
            return prediction is not None

        def coast() -> None:
            speak(_COASTING_STEP)

        def take(measured: Pose) -> None:
            nonlocal arrived, gap
            _check_pose(measured)
            if measured.stamp > loop.time + _EARLIEST:  # it would shut out the true ones until its time had come
                loop.health.trouble(_TOO_NEW, loop.time)
                return
            loop.health.recovered(_TOO_NEW, loop.time)
            if not estimator.update(measured, loop.time):
                loop.health.drops["op.predict (outliers)"] += 1
                return
            arrived, gap = loop.time, loop.time - arrived
            if speak(max(gap * 3 // 2, _COASTING_STEP) if gap < 4 * _COASTING_STEP else _COASTING_STEP):
                loop.health.recovered(_TOO_OLD, loop.time)
            else:
                loop.health.trouble(_TOO_OLD, loop.time)

        alarm = stage.alarm(coast)
        return take

    return operator(start, "op.predict")


def _check_pose(measured: Pose) -> None:
    expect_kind(measured, Pose, "op.predict")
    pose = measured.pose
    if not (isinstance(measured.stamp, Integral) and isinstance(pose, np.ndarray) and pose.shape == (4, 4)):
        raise Fault(f"a Pose has a stamp of whole nanoseconds and a 4x4 NumPy array, not {measured}")
    if not math.isfinite(pose.sum()):
        raise Fault("a target's pose holds NaN or infinity")
    if not is_rotation(pose):
        rigid_pose(pose, "a target's pose")  # slower, but it forgives rounding and says what is wrong


def attract(
    target_in_tip: ArrayLike | None, joints: Observable[JointState], robot: Robot
) -> Operator[MovingPose, Feature]:
    """The reflex that follows a target, so as to have it at the pose `target_in_tip`, or else where it first was.

    Example: `targets.pipe(op.attract(camera_in_tip @ marker_in_camera, joints, robot))`
    """
    given = None if target_in_tip is None else rigid_pose(target_in_tip, "the target's goal in the tip frame")

    def start() -> Reflex:
        goal = given

        def follow(target: MovingPose, tool: Array) -> Feature:
            nonlocal goal
            goal = se3.inverse(tool) @ target.pose if goal is None else goal
            return servoing.attraction(target, goal, tool)

        return follow

    return _reflex(start, joints, robot, "op.attract")


def bring(place: ArrayLike, joints: Observable[JointState], robot: Robot) -> Operator[MovingPose, Feature]:
    """The reflex that brings a thing that the arm holds, given in the tip frame, to a pose in the base frame.

    Example: `poses.pipe(op.to_tip(joints, robot), op.predict(), op.bring(place, joints, robot))`
    """
    goal = rigid_pose(place, "place")
    return _reflex(lambda: lambda held, tool: servoing.placement(held, goal, tool), joints, robot, "op.bring")


def mimic(joints: Observable[JointState], robot: Robot, *, scale: float = 1.0) -> Operator[MovingPose, Feature]:
    """The reflex that shifts and turns the tool as a target does, times `scale`.

    It starts from where both are. When a lost target is found again it starts anew, like a lifted mouse.

    Example: `targets.pipe(op.mimic(joints, robot, scale=0.5))`
    """
    if not 0 < scale <= 10:
        raise InputError(f"scale is a factor above 0 and at most 10, not {scale!r}")

    def start() -> Reflex:
        starts: list[Array] = []
        until = 0

        def imitate(target: MovingPose, tool: Array) -> Feature:
            nonlocal until
            if not starts or target.stamp >= until:
                starts[:] = target.pose, tool
            until = target.until
            return servoing.imitation(target, starts[0], starts[1], scale)

        return imitate

    return _reflex(start, joints, robot, "op.mimic")


def _reflex(
    make: Callable[[], Reflex], joints: Observable[JointState], robot: Robot, user: str
) -> Operator[MovingPose, Feature]:
    def start(stage: Stage[Feature]) -> Callable[[MovingPose], None]:
        reflex, tool = make(), tool_pose(stage, joints, robot)

        def take(target: MovingPose) -> None:
            expect_kind(target, MovingPose, user)
            if (pose := tool()) is not None:
                stage.emit(reflex(target, pose))

        return take

    return operator(start)


def tool_pose(stage: Stage[Any], joints: Observable[JointState], robot: Robot) -> Callable[[], Array | None]:
    """Follows the joints for a stage, and gives the tip's newest pose when asked."""
    check_robot(robot)
    newest: JointState | None = None

    def remember(state: JointState) -> None:
        nonlocal newest
        newest = state

    stage.follow(joints, remember)
    return lambda: None if newest is None else robot.pose(newest.q)
