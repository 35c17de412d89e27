"""`op.obstacles`: obstacles from depth images."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from reactivex import Observable, compose
from reactivex import operators as ops

from liestream.messages import Frame, JointState, Obstacle
from liestream.operators.join import join
from liestream.operators.robot_poses import camera_pose_function
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.robots.body import Body
from liestream.vision.depth_obstacles import DepthObstacles


def obstacles(
    mount: ArrayLike,
    joints: Observable[JointState] | None = None,
    robot: Robot | None = None,
    *,
    fixed: bool = False,
    static: Sequence[Obstacle] = (),
    most: int = 16,
    margin: float = 0.03,
    farthest: float = 3.0,
    growth: float = 0.1,
    name: str = "depth",
) -> Operator[Frame, tuple[Obstacle, ...]]:
    """At most `most` boxes in the base frame, named "NAME N", that cover a frame's depth up to `farthest` metres.

    Points within `margin` metres of the robot or of the `static` obstacles are left out. `mount` is the camera in the
    tip frame (eye-in-hand), or in the base frame if it is `fixed` (eye-to-hand), which needs no robot. The boxes grow
    by `growth` m/s until the next frame replaces them; a frame without any valid depth replaces nothing.

    Example: `frames.pipe(op.obstacles(camera_in_base, joints, robot, fixed=True, static=[table]))`
    """
    camera = camera_pose_function(mount, joints, robot, fixed)
    finder = DepthObstacles(static, most=most, margin=margin, farthest=farthest, growth=growth, name=name)
    checked: Operator[Frame, Frame] = ops.do_action(lambda frame: expect_kind(frame, Frame, "op.obstacles"))

    def start(stage: Stage[tuple[Obstacle, ...]]) -> Callable[[Any], None]:
        body = None if robot is None else Body(robot)

        def take(message: Any) -> None:
            if body is None:
                found = finder.find(message, camera(None))
            else:
                frame, state = message
                body.place(state.q)
                found = finder.find(frame, camera(state), body.shapes())
            if found is None:
                stage.loop.health.drops["op.obstacles (no valid depth)"] += 1
            else:
                stage.emit(found)

        return take

    if joints is None:
        return compose(checked, operator(start))
    joined: Operator[Frame, Any] = join(joints, name="op.obstacles (no joints then)")
    return compose(checked, joined, operator(start))
