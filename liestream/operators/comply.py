"""`op.comply`: admittance control, as an intention."""

from collections.abc import Callable
from functools import partial

import numpy as np

from liestream.errors import InputError
from liestream.lie import Feature
from liestream.messages import TorqueEstimate
from liestream.motion.admittance import Admittance
from liestream.operators.stage import Operator, Stage, expect_kind, operator


def comply(
    *,
    dead_band: tuple[float, float] = (1.5, 5.0),
    full: tuple[float, float] = (5.0, 25.0),
    hard: tuple[float, float] = (15.0, 60.0),
    max_speed: float = 0.1,
    max_turn: float = 0.5,
) -> Operator[TorqueEstimate, Feature]:
    """Admittance control: turns the wrench into an intention that moves the tool, and that expires after the push.

    Each pair is a torque in N m and a force in N. During a contact the tool moves with what exceeds `dead_band`, up to
    `max_turn` rad/s and `max_speed` m/s at `full`. A wrench beyond `hard` ends the run with the fault "hard contact".

    Example: `op.associate(reflex, intentions=[joints.pipe(op.torque("arm.onnx", robot), op.comply())])`
    """
    make = partial(Admittance, dead_band, full, hard, (max_turn, max_speed))
    make()  # checks the arguments now, and not on subscription

    def start(stage: Stage[Feature]) -> Callable[[TorqueEstimate], None]:
        admittance = make()

        def take(estimate: TorqueEstimate) -> None:
            expect_kind(estimate, TorqueEstimate, "op.comply")
            if estimate.wrench is None:
                raise InputError("op.comply needs the wrench, so give op.torque the robot")
            # Without a strength the estimator is still settling or being tared, and its wrench means nothing.
            wrench = estimate.wrench if estimate.strength else np.zeros(6)
            if (feature := admittance.update(estimate.stamp, wrench, estimate.contact)) is not None:
                stage.emit(feature)

        return take

    return operator(start)
