"""`op.torque` and `op.contacts`: external torque estimation and contact detection."""

import os
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable
from reactivex import operators as ops

from liestream.errors import InputError
from liestream.messages import JointState, TorqueEstimate
from liestream.models.torque.estimator import TorqueEstimator
from liestream.models.torque.logs import checked_gains
from liestream.models.torque.model import TorqueModel, nominal_model, read_model
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.robots.limits import per_joint

_THRESHOLD = 1.0  # N m


def torque(
    model: str | os.PathLike[str] | None,
    robot: Robot | None = None,
    *,
    tare: Observable[Any] | None = None,
    base_velocity: Observable[ArrayLike] | None = None,
    gains: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
) -> Operator[JointState, TorqueEstimate]:
    """Emits each joint reading's expected and external torque, the wrench on the tip, and whether it is in contact.

    Args:
        model: A file from `liestream train torque`, or None for the URDF's own dynamics, which have no friction.
        robot: Needed without a model, and for the wrench if the model was trained without one.
        tare: Each of its messages declares that nothing touches the arm, and zeroes the external torque.
        base_velocity: For a model trained with `--base-velocity`, those columns' numbers. They are 0 until the first
            message.
        gains: N m for a unit of `tau`, if the arm reports currents. By default those that the model was trained with.
        threshold: Without a model, the external torque in N m at which contact begins; 1 by default.

    Example: `joints.pipe(op.torque("arm.onnx", robot, tare=gripper_closed))`
    """
    if robot is not None and not isinstance(robot, Robot):
        raise InputError(f"op.torque takes a model and then an ls.Robot, not a {type(robot).__name__}")
    load: Callable[[], TorqueModel]
    if model is None:
        if robot is None:
            raise InputError("op.torque needs a model, or a robot whose URDF has masses")
        limits = per_joint(_THRESHOLD if threshold is None else threshold, robot.dof, "threshold")
        if not (np.isfinite(limits) & (limits > 0)).all():
            raise InputError(f"threshold is in N m, finite and above 0; got {threshold!r}")
        load = partial(nominal_model, robot, limits)
    elif not isinstance(model, str | os.PathLike):
        raise InputError(f"op.torque takes a model's path or None first, not a {type(model).__name__}")
    elif threshold is not None:
        raise InputError("a trained model carries its own thresholds; leave threshold out, or filter by strength")
    else:
        load = partial(read_model, model)
    known = load()
    if robot is not None:
        known.check_robot(robot)
    scale, base_inputs = known.gains if gains is None else checked_gains(gains, known.dof), known.base_inputs
    if bool(base_inputs) != (base_velocity is not None):
        remedy = "give them as base_velocity=" if base_inputs else "leave base_velocity out"
        raise InputError(f"{known.name} takes {base_inputs} velocities of the base; {remedy}")

    def start(stage: Stage[TorqueEstimate]) -> Callable[[JointState], None]:
        estimator = TorqueEstimator(load(), robot)
        base: deque[ArrayLike | None] = deque([np.zeros(base_inputs) if base_inputs else None], maxlen=1)

        def take(state: JointState) -> None:
            expect_kind(state, JointState, "op.torque")
            if scale is not None and state.tau is not None and np.shape(state.tau) == scale.shape:
                state = replace(state, tau=scale * state.tau)
            stage.emit(estimator.step(state, base[0]))

        if base_velocity is not None:
            stage.subscribe(base_velocity, base.append)
        if tare is not None:
            stage.subscribe(tare, lambda _: estimator.tare())
        return take

    return operator(start)


def contacts() -> Operator[TorqueEstimate, TorqueEstimate]:
    """Passes only the estimates at which a contact begins (`contact` is True) or ends.

    Example: `estimates.pipe(op.contacts(), ops.take(1))` emits once, at the first touch.
    """

    def untouched(estimate: TorqueEstimate) -> bool:
        expect_kind(estimate, TorqueEstimate, "op.contacts")
        return not estimate.contact

    return lambda estimates: estimates.pipe(ops.skip_while(untouched), ops.distinct_until_changed(untouched))
