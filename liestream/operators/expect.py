"""`op.expect`: pairs each frame with the target's expected pose, so that a finder searches there first."""

from collections import deque
from collections.abc import Callable

from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.lie import Feature, se3
from liestream.messages import Frame, JointState
from liestream.operators.robot_poses import OLDEST_FRAME, camera_pose_function
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.streams.history import History

Expecting = tuple[Frame, Feature | None]


def expect(
    activation: Observable[Feature],
    mount: ArrayLike,
    joints: Observable[JointState] | None = None,
    robot: Robot | None = None,
    *,
    fixed: bool = False,
) -> Operator[Frame, Expecting]:
    """Feeds the activation back to a camera, as a prediction of where the target is.

    Each frame is paired with the newest activation as it was at the exposure, in the camera's frame, or with None.
    `mount` is the camera in the tip frame, or in the base frame if it is `fixed`, which needs no joints.

    Example: `frames.pipe(op.expect(graph["activation"], mount, joints, robot), op.markers(marker))`
    """
    camera = camera_pose_function(mount, joints, robot, fixed)

    def start(stage: Stage[Expecting]) -> Callable[[Frame], None]:
        history: History[JointState] = History(OLDEST_FRAME)
        newest: deque[Feature] = deque(maxlen=1)

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.expect")
            state = history.at(frame.stamp) or history.newest
            if not newest or newest[0].until <= frame.stamp or (state is None and not fixed):
                stage.emit((frame, None))
            else:
                stage.emit((frame, newest[0].at(frame.stamp).transformed(se3.inverse(camera(state)))))

        stage.subscribe(activation, newest.append)
        if joints is not None and not fixed:
            stage.subscribe(joints, history.add)
        return take

    return operator(start)
