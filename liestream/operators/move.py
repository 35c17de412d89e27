"""`op.move`: turns Features into targets for the tool."""

import math
from collections.abc import Callable
from typing import get_args

from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import Feature
from liestream.messages import Array, JointState, Profile, ToolTarget
from liestream.motion.pbvs import tool_target
from liestream.operators.robot_poses import tool_pose
from liestream.operators.stage import Operator, Stage, check_feature, operator
from liestream.robots import Robot


def move(
    joints: Observable[JointState],
    robot: Robot,
    *,
    profile: Profile = "minimum-jerk",
    max_speed: float = math.inf,
    max_turn: float = math.inf,
) -> Operator[Feature, ToolTarget]:
    """Turns features into tool targets in the base frame. Features without an origin start from where the tool is.

    `profile` is the velocity profile: "minimum-jerk", "s-ramp", "trapezoid" or "constant". `max_speed` (m/s) and
    `max_turn` (rad/s) bound it; the target's own motion comes on top, and the joints' limits hold over all. For an
    absolute limit, give the robot `ls.Limits(tool_speed=)`.

    Example: `graph.drive(arm, op.associate(reflex).pipe(op.move(joints, robot)))`
    """
    if profile not in get_args(Profile):
        raise InputError(f"profile is one of {', '.join(get_args(Profile))}, not {profile!r}")
    check_speed_limits(max_speed, max_turn)

    def start(stage: Stage[ToolTarget]) -> Callable[[Feature], None]:
        anchor: Array | None = None
        waiting: list[Feature] = []
        until, ended = 0, False

        def take(feature: Feature) -> None:
            nonlocal anchor, until
            check_feature(feature, "op.move")
            if feature.origin is not None:
                anchor = None
            elif anchor is None or feature.stamp >= until:
                anchor = tool()
            origin = anchor if feature.origin is None else feature.origin
            waiting[:] = [feature] if origin is None else []
            if origin is not None:
                until = feature.until
                stage.emit(tool_target(feature, origin, profile, max_speed, max_turn))

        def first_reading(_: JointState) -> None:
            if waiting:
                take(waiting[0])
                if ended:
                    stage.complete()

        def end() -> None:
            nonlocal ended
            ended = True
            if not waiting:
                stage.complete()

        stage.on_end = end
        tool = tool_pose(stage, joints, robot)
        stage.subscribe(joints, first_reading)
        return take

    return operator(start)


def check_speed_limits(max_speed: float, max_turn: float) -> None:
    """Refuses limits on the tool's speed that are not above zero."""
    if not (max_speed > 0 and max_turn > 0):
        raise InputError(f"max_speed and max_turn must be above 0, not {max_speed!r} and {max_turn!r}")
