"""The tool's present pose, for the operators that need it."""

from collections import deque
from collections.abc import Callable
from typing import Any

from reactivex import Observable

from liestream.messages import Array, JointState
from liestream.operators.camera_mount import check_robot
from liestream.operators.stage import Stage
from liestream.robots import Robot


def tool_pose(stage: Stage[Any], joints: Observable[JointState], robot: Robot) -> Callable[[], Array | None]:
    """Subscribes a stage to the joints. The result gives the tip in the base frame, or None before any reading."""
    check_robot(robot)
    newest: deque[JointState] = deque(maxlen=1)
    stage.subscribe(joints, newest.append)
    return lambda: robot.pose(newest[0].q) if newest else None
