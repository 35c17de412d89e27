"""The poses in the base frame that operators compute from joints: the tool's, and a mounted camera's."""

from collections import deque
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import rigid_pose
from liestream.messages import Array, JointState
from liestream.operators.stage import Stage
from liestream.robots import Robot

OLDEST_FRAME = 2.0  # seconds for which joints are kept, to place a camera at an exposure


def camera_pose_function(
    mount: ArrayLike, joints: Observable[JointState] | None, robot: Robot | None, fixed: bool
) -> Callable[[JointState | None], Array]:
    """A function from joints to the camera's pose. `fixed` is never inferred, since a wrong guess runs away."""
    if isinstance(mount, Observable | Robot):
        raise InputError("the camera's mount comes first, then the stream of joints, then the robot")
    pose = rigid_pose(mount, "mount")
    if joints is None and robot is None and not fixed:
        raise InputError("a camera on the wrist needs the joints and the robot; for a fixed one, say fixed=True")
    if (joints is None) != (robot is None):
        raise InputError("give both the joints and the robot, or for a fixed camera neither")
    if robot is not None:
        check_robot(robot)
    return lambda state: pose if fixed or robot is None or state is None else robot.pose(state.q) @ pose


def tool_pose(stage: Stage[Any], joints: Observable[JointState], robot: Robot) -> Callable[[], Array | None]:
    """Subscribes a stage to the joints. The result gives the tip in the base frame, or None before any reading."""
    check_robot(robot)
    newest: deque[JointState] = deque(maxlen=1)
    stage.subscribe(joints, newest.append)
    return lambda: robot.pose(newest[0].q) if newest else None


def check_robot(robot: object) -> None:
    """Catches the arguments of an operator in the wrong order."""
    if not isinstance(robot, Robot):
        given = "stream" if isinstance(robot, Observable) else type(robot).__name__
        raise InputError(f"robot must be an ls.Robot, not a {given}; it comes after the joints")
