"""Operators from the poses of a target to the features that move the tool."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Feature, se3
from liestream.lie.checks import rigid_pose
from liestream.messages import Array, JointState, MovingPose
from liestream.motion import servoing
from liestream.operators.camera_mount import check_robot
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot

Reflex = Callable[[MovingPose, Array], Feature]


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
