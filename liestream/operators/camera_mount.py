"""A camera's pose in the base frame, for the operators that take a mount: eye-in-hand or eye-to-hand."""

from collections.abc import Callable

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie.checks import rigid_pose
from liestream.messages import Array, JointState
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


def check_robot(robot: object) -> None:
    """Catches the arguments of an operator in the wrong order."""
    if not isinstance(robot, Robot):
        given = "stream" if isinstance(robot, Observable) else type(robot).__name__
        raise InputError(f"robot must be an ls.Robot, not a {given}; it comes after the joints")
