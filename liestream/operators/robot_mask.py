"""`op.robot_mask`: the pixels that the arm covers."""

from collections.abc import Callable
from numbers import Real

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import InputError
from liestream.lie import se3
from liestream.messages import Frame, JointState
from liestream.operators.parts import Mask
from liestream.operators.robot_poses import camera_pose_function
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.streams.history import History
from liestream.vision.silhouette import silhouette


def robot_mask(
    mount: ArrayLike, joints: Observable[JointState], robot: Robot, *, fixed: bool = False, margin: float = 0.02
) -> Operator[Frame, Mask]:
    """Emits for every frame a mask of the pixels that the robot covers, for `inhibit` of `op.parts` and `op.attend`.

    It takes the joints at the frame's stamp, or else the newest, and emits nothing before their first reading.

    Args:
        mount: The camera in the tip frame, 4x4, or in the base frame if it is `fixed`.
        margin: Metres by which the robot's collision shapes are grown.

    Example: `op.parts(taught, inhibit=frames.pipe(op.robot_mask(camera_in_base, joints, robot, fixed=True)))`
    """
    if not isinstance(margin, Real) or not 0 <= margin <= 1:
        raise InputError(f"margin is 0 to 1 metres, not {margin!r}")
    camera = camera_pose_function(mount, joints, robot, fixed)

    def start(stage: Stage[Mask]) -> Callable[[Frame], None]:
        body = Body(robot)
        history: History[JointState] = History(1.0)

        def remember(state: JointState) -> None:
            expect_kind(state, JointState, "joints of op.robot_mask")
            history.add(state)

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.robot_mask")
            if frame.intrinsics is None:
                raise InputError("op.robot_mask needs frames with intrinsics; calibrate the camera")
            if (state := history.at(frame.stamp) or history.newest) is not None:
                body.place(state.q)
                stage.emit(silhouette(body.shapes(), se3.inverse(camera(state)), frame.intrinsics, margin))

        stage.subscribe(joints, remember)
        return take

    return operator(start)
