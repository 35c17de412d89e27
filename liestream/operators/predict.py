"""`op.predict`: estimates a target's motion, and predicts it over the camera's latency."""

import math
from collections.abc import Callable
from numbers import Integral

import numpy as np

from liestream.errors import Fault
from liestream.lie import rigid_pose
from liestream.messages import MovingPose, Pose
from liestream.motion.estimation.predictor import Predictor
from liestream.motion.safety.input_checks import is_rotation
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.clock import nanoseconds

_COASTING_STEP = nanoseconds(0.05)
_MAX_LEAD = nanoseconds(0.1)  # by which a stamp may lead the clock, since two machines never quite agree
_TOO_OLD = "the target's poses are too old to predict from; are their stamps on the graph's clock?"
_TOO_NEW = "the target's poses are stamped in the future; are their stamps on the graph's clock?"


def predict() -> Operator[Pose, MovingPose]:
    """Estimates a target's motion with a bank of Kalman filters, and predicts its pose now, to make up for latency.

    It needs no tuning. Outliers are dropped and counted. When poses stop it coasts for about 0.3 s, and then expires.

    Example: `sightings.pipe(op.to_base(mount, joints, robot), op.predict())`
    """

    def start(stage: Stage[MovingPose]) -> Callable[[Pose], None]:
        estimator, loop = Predictor(), stage.loop
        arrived, gap = 0, _COASTING_STEP

        def emit_prediction(again_in: int) -> bool:
            prediction = estimator.predict(loop.time)
            if prediction is not None:
                alarm.set(loop.time + again_in)
                stage.emit(prediction)
            return prediction is not None

        def take(measured: Pose) -> None:
            nonlocal arrived, gap
            _check_pose(measured)
            if measured.stamp > loop.time + _MAX_LEAD:  # it would shut out the true ones until its time had come
                loop.health.begin_incident(_TOO_NEW, loop.time)
                return
            loop.health.end_incident(_TOO_NEW, loop.time)
            if not estimator.update(measured, loop.time):
                loop.health.drops["op.predict (outliers)"] += 1
                return
            arrived, gap = loop.time, loop.time - arrived
            if emit_prediction(max(gap * 3 // 2, _COASTING_STEP) if gap < 4 * _COASTING_STEP else _COASTING_STEP):
                loop.health.end_incident(_TOO_OLD, loop.time)
            else:
                loop.health.begin_incident(_TOO_OLD, loop.time)

        alarm = stage.alarm(lambda: emit_prediction(_COASTING_STEP))
        return take

    return operator(start, "op.predict")


def _check_pose(measured: Pose) -> None:
    expect_kind(measured, Pose, "op.predict")
    pose = measured.pose
    if not (isinstance(measured.stamp, Integral) and isinstance(pose, np.ndarray) and pose.shape == (4, 4)):
        raise Fault(f"a Pose has a stamp of whole nanoseconds and a 4x4 NumPy array, not {measured}")
    if not math.isfinite(pose.sum()):
        raise Fault("a target's pose holds NaN or infinity")
    if not is_rotation(pose):
        rigid_pose(pose, "a target's pose")  # slower, but it forgives rounding and says what is wrong
