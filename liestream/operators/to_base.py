"""`op.to_base` and `op.to_tip`: transform measured poses into the base frame or the tip frame."""

from collections.abc import Callable
from functools import partial

from numpy.typing import ArrayLike
from reactivex import Observable, compose
from reactivex import operators as ops

from liestream.lie import se3
from liestream.messages import Array, JointState, Pose, Sighting
from liestream.motion.estimation.stamp_offset import StampOffsetEstimator
from liestream.motion.pbvs import transform_pose
from liestream.operators.join import join
from liestream.operators.robot_poses import OLDEST_FRAME, camera_pose_function, check_robot
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot


def to_base(
    mount: ArrayLike, joints: Observable[JointState] | None = None, robot: Robot | None = None, *, fixed: bool = False
) -> Operator[Sighting | Pose, Pose]:
    """Transforms poses from the camera frame to the base frame, with the joints as they were at the exposure.

    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints.

    Example: `sightings.pipe(op.to_base(camera_in_tip, joints, robot))`
    """
    camera = camera_pose_function(mount, joints, robot, fixed)
    if fixed or joints is None:
        return ops.map(lambda seen: transform_pose(camera(None), _as_pose(seen, "op.to_base")))
    return _with_joints(joints, camera, "op.to_base")


def to_tip(joints: Observable[JointState], robot: Robot) -> Operator[Pose, Pose]:
    """Transforms poses from the base frame to the tip frame at their stamps, for a target that the arm holds.

    Example: `sightings.pipe(op.to_base(camera_in_base, fixed=True), op.to_tip(joints, robot))`
    """
    check_robot(robot)
    return _with_joints(joints, lambda state: se3.inverse(robot.pose(state.q)), "op.to_tip")


def _with_joints(
    joints: Observable[JointState], frame_at: Callable[[JointState], Array], user: str
) -> Operator[Sighting | Pose, Pose]:
    def start(stage: Stage[Pose]) -> Callable[[tuple[Pose, JointState]], None]:
        stamps = StampOffsetEstimator(frame_at)
        return lambda pair: stage.emit(stamps.place(*pair))

    joined: Operator[Pose, tuple[Pose, JointState]] = join(joints, within=OLDEST_FRAME, name=f"{user} (no joints then)")
    return compose(ops.map(partial(_as_pose, user=user)), joined, operator(start))


def _as_pose(seen: Sighting | Pose, user: str) -> Pose:
    expect_kind(seen, (Sighting, Pose), user)
    return Pose(stamp=seen.stamp, pose=seen.pose, covariance=seen.covariance)
