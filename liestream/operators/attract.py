"""`op.attract`, `op.bring` and `op.mimic`: reflexes that turn a target's pose into Features that move the tool."""

from collections.abc import Callable

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Feature, rigid_pose, se3
from liestream.messages import Array, JointState, MovingPose
from liestream.motion import pbvs
from liestream.operators.robot_poses import tool_pose
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot

Reflex = Callable[[MovingPose, Array], Feature]


def attract(
    target_in_tip: ArrayLike | None, joints: Observable[JointState], robot: Robot
) -> Operator[MovingPose, Feature]:
    """Position-based visual servoing (PBVS): the reflex that follows a target, given in the base frame.

    The tip's goal is target_in_base @ inverse(target_in_tip). With None, the target is kept where it first was in the
    tip frame. Chaumette and Hutchinson, "Visual servo control, part I: basic approaches", IEEE RAM, 2006.

    Example: `targets.pipe(op.attract(camera_in_tip @ marker_in_camera, joints, robot))`
    """
    given = None if target_in_tip is None else rigid_pose(target_in_tip, "the target's goal in the tip frame")

    def start() -> Reflex:
        goal = given

        def follow(target: MovingPose, tool: Array) -> Feature:
            nonlocal goal
            goal = se3.inverse(tool) @ target.pose if goal is None else goal
            return pbvs.attraction(target, goal, tool)

        return follow

    return _reflex(start, joints, robot, "op.attract")


def bring(place: ArrayLike, joints: Observable[JointState], robot: Robot) -> Operator[MovingPose, Feature]:
    """The reflex that brings a held object, given in the tip frame, to the pose `place` in the base frame.

    Example: `poses.pipe(op.to_tip(joints, robot), op.predict(), op.bring(place, joints, robot))`
    """
    goal = rigid_pose(place, "place")
    return _reflex(lambda: lambda held, tool: pbvs.placement(held, goal, tool), joints, robot, "op.bring")


def mimic(joints: Observable[JointState], robot: Robot, *, scale: float = 1.0) -> Operator[MovingPose, Feature]:
    """The reflex that shifts and turns the tool as a target does, times `scale`.

    Motion is relative to where both started. When a lost target is found again, both start anew (clutching).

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
            return pbvs.imitation(target, starts[0], starts[1], scale)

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
