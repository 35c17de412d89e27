"""`op.steady`: keeps a servo from chasing a tilt that its camera cannot resolve."""

from collections.abc import Callable

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import rigid_pose
from liestream.messages import JointState, Pose
from liestream.motion.estimation.orientation_hold import OrientationHold
from liestream.operators.robot_poses import tool_pose
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot


def steady(
    target_in_tip: ArrayLike | None = None, joints: Observable[JointState] | None = None, robot: Robot | None = None
) -> Operator[Pose, Pose]:
    """Holds a target's orientation while it stays within four standard deviations of the measured one.

    It acts on tilts that are uncertain by more than about half a degree, as that of a far marker seen square on, and
    follows those only slowly. With the arguments of `op.attract`, a tool that starts that near its goal stays there.

    Example: `poses.pipe(op.steady(camera_in_tip @ marker_in_camera, joints, robot), op.predict())`
    """
    goal = None if target_in_tip is None else rigid_pose(target_in_tip, "the target's goal in the tip frame")
    if goal is not None and (joints is None or robot is None):
        raise InputError("op.steady needs the joints and the robot with a goal")

    def start(stage: Stage[Pose]) -> Callable[[Pose], None]:
        hold, first = OrientationHold(), True
        tool = tool_pose(stage, joints, robot) if joints is not None and robot is not None else lambda: None

        def take(measured: Pose) -> None:
            nonlocal first
            expect_kind(measured, Pose, "op.steady")
            expected = (tip @ goal)[:3, :3] if first and goal is not None and (tip := tool()) is not None else None
            first = False
            stage.emit(hold.steadied(measured, expected))

        return take

    return operator(start)
