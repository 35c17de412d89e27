"""`op.to_base` and `op.to_tip`: transform measured poses into the base frame or the tip frame."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable, compose
from reactivex import operators as ops

from liestream.errors import InputError
from liestream.lie import rigid_pose
from liestream.messages import Array, JointState, Pose, Sighting
from liestream.motion.cell.calibration import Calibration, check_calibration
from liestream.motion.cell.placement import ArmModel, CameraModel
from liestream.motion.pbvs import transform_pose
from liestream.operators.join import join
from liestream.operators.robot_poses import OLDEST_FRAME, camera_pose_function, check_robot
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot

_OVERRULED = (
    "a camera's stamps do not fit the calibration, so the servo has estimated the cell as it ran; "
    "if the camera or its settings have changed, calibrate again"
)


def to_base(
    mount: ArrayLike,
    joints: Observable[JointState] | None = None,
    robot: Robot | None = None,
    *,
    fixed: bool = False,
    calibration: Calibration | None = None,
) -> Operator[Sighting | Pose, Pose]:
    """Transforms poses from the camera frame to the base frame, with the links as they were at the exposure.

    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints. Stamps that
    jitter are put on a fitted frame clock. For a camera on the wrist, late stamps, a rolling shutter, backlash and
    ringing links are estimated while the arm moves, and taken out. A `calibration` gives these from the start, corrects
    the focal length and the target's size, and overrides `mount`.

    Example: `sightings.pipe(op.to_base(camera_in_tip, joints, robot))`
    """
    camera_pose_function(mount, joints, robot, fixed)
    if calibration is not None:
        check_calibration(calibration, None if robot is None else robot.dof)
        if calibration.fixed != fixed:
            raise InputError(f"the calibration is of a camera with fixed={calibration.fixed}, so give that here too")
    camera = rigid_pose(mount, "mount") if calibration is None else calibration.mount

    def correct(stage: Stage[Sighting | Pose]) -> Callable[[Sighting | Pose], None]:
        model = CameraModel(calibration, fixed)
        return lambda seen: stage.emit(model.corrected(_checked(seen, "op.to_base")))

    if fixed or joints is None or robot is None:
        return compose(operator(correct), ops.map(partial(transform_pose, camera)))
    return compose(operator(correct), _with_joints(joints, robot, camera, calibration, "op.to_base"))


def to_tip(
    joints: Observable[JointState], robot: Robot, *, calibration: Calibration | None = None
) -> Operator[Pose, Pose]:
    """Transforms poses from the base frame to the tip frame at their stamps, for a target that the arm holds.

    Late stamps, backlash and ringing links are taken out as by `op.to_base`. Give both the same `calibration`.

    Example: `sightings.pipe(op.to_base(camera_in_base, fixed=True), op.to_tip(joints, robot))`
    """
    check_robot(robot)
    if calibration is not None:
        check_calibration(calibration, robot.dof)
    checked = ops.map(partial(_checked, user="op.to_tip"))
    return compose(checked, _with_joints(joints, robot, None, calibration, "op.to_tip"))


def _with_joints(
    joints: Observable[JointState], robot: Robot, mount: Array | None, calibration: Calibration | None, user: str
) -> Operator[Sighting | Pose, Pose]:
    def start(stage: Stage[Pose]) -> Callable[[tuple[Sighting | Pose, JointState]], None]:
        model = ArmModel(robot, mount, calibration)

        def take(pair: tuple[Sighting | Pose, JointState]) -> None:
            model.add(pair[1])  # in case the joints reach the join first
            placed = model.place(pair[0])
            if model.leak.overruled:
                stage.loop.health.warn(_OVERRULED)
            stage.emit(placed)

        stage.subscribe(joints, model.add)
        return take

    joined: Operator[Sighting | Pose, tuple[Sighting | Pose, JointState]]
    joined = join(joints, within=OLDEST_FRAME, name=f"{user} (no joints then)")
    return compose(joined, operator(start))


def _checked(seen: Sighting | Pose, user: str) -> Sighting | Pose:
    expect_kind(seen, (Sighting, Pose), user)
    if not isinstance(seen.pose, np.ndarray) or seen.pose.shape != (4, 4):
        raise InputError(f"{user} takes poses that are 4x4 NumPy arrays, not of shape {np.shape(seen.pose)}")
    return seen
