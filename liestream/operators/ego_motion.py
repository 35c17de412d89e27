"""`op.ego_motion`: pairs each frame with its camera's pose."""

from numpy.typing import ArrayLike
from reactivex import Observable, compose
from reactivex import operators as ops

from liestream.messages import Frame, JointState, Pose
from liestream.operators.join import join
from liestream.operators.robot_poses import OLDEST_FRAME, camera_pose_function
from liestream.operators.stage import Operator, expect_kind
from liestream.robots import Robot


def ego_motion(
    mount: ArrayLike, joints: Observable[JointState] | None = None, robot: Robot | None = None, *, fixed: bool = False
) -> Operator[Frame, tuple[Frame, Pose]]:
    """Pairs each frame with its camera's pose in the base frame at the exposure, so that attention can discount it.

    `mount` is the camera in the tip frame (eye-in-hand), or if `fixed` in the base frame (eye-to-hand, without joints).

    Example: `frames.pipe(op.ego_motion(camera_in_tip, joints, robot), op.people(model))`
    """
    camera = camera_pose_function(mount, joints, robot, fixed)
    checked: Operator[Frame, Frame] = ops.do_action(lambda frame: expect_kind(frame, Frame, "op.ego_motion"))

    def posed(frame: Frame, state: JointState | None = None) -> tuple[Frame, Pose]:
        return frame, Pose(stamp=frame.stamp, pose=camera(state))

    if fixed or joints is None:
        return compose(checked, ops.map(posed))
    joined: Operator[Frame, tuple[Frame, JointState]] = join(
        joints, within=OLDEST_FRAME, name="op.ego_motion (no joints then)"
    )
    return compose(checked, joined, ops.starmap(posed))
