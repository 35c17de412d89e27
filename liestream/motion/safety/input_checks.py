"""Validates joint readings and setpoints before an arm moves on them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import Fault
from liestream.messages import Array, JointCommand, JointState, Profile, ToolTarget

_HUGE = 1e9  # no position or rate is this large, and its powers do not overflow
_PROFILES = get_args(Profile)


def joint_values(values: ArrayLike, names: Sequence[str], what: str) -> list[float]:
    """`values` as one finite float a joint, or a Fault that begins with `what`."""
    numbers: list[float] = _shaped(values, (len(names),), what).tolist()
    if not math.hypot(*numbers) < _HUGE:
        name, value = max(zip(names, numbers, strict=True), key=lambda pair: (math.isnan(pair[1]), abs(pair[1])))
        raise Fault(f"{what} is {value} for {name}")
    return numbers


def copied_reading(state: object) -> JointState:
    """What an arm's `read` returned, in arrays of our own since a driver may fill its own again, or a Fault."""
    if not isinstance(state, JointState):
        raise Fault(f"the arm's read() must return a JointState, not {type(state).__name__}")
    stamp = _stamp(state.stamp, "the joint reading's stamp")
    try:
        tau = None if state.tau is None else np.array(state.tau, float)
        return JointState(stamp=stamp, q=np.array(state.q, float), dq=np.array(state.dq, float), tau=tau)
    except (TypeError, ValueError):
        raise Fault(f"the joint reading's q, dq and tau must be arrays of numbers: {state}") from None


def measured_positions(reading: JointState, names: Sequence[str]) -> list[float]:
    """The reading's `q`, or a Fault unless it and `dq` have one finite number a joint."""
    positions = joint_values(reading.q, names, "the joint reading's q")
    joint_values(reading.dq, names, "the joint reading's dq")
    return positions


def checked_setpoint(setpoint: object, names: Sequence[str]) -> ToolTarget | JointCommand:
    """A copy of `setpoint` that later changes to its arrays cannot reach, or a Fault."""
    if isinstance(setpoint, JointCommand):
        q = joint_values(setpoint.q, names, "the setpoint's q")
        dq = joint_values(setpoint.dq, names, "the setpoint's dq")
        return JointCommand(stamp=_stamp(setpoint.stamp, "the setpoint's stamp"), q=np.array(q), dq=np.array(dq))
    if not isinstance(setpoint, ToolTarget):
        raise Fault(
            f"a setpoint is a ToolTarget, a JointCommand, an Objective or None, not a {type(setpoint).__name__}"
        )
    if setpoint.profile not in _PROFILES:
        raise Fault(f"the target's profile is {setpoint.profile!r}; choose one of {', '.join(_PROFILES)}")
    if not (setpoint.max_speed > 0.0 and setpoint.max_turn > 0.0):
        raise Fault(f"the target's max_speed and max_turn must be positive: {setpoint.max_speed}, {setpoint.max_turn}")
    pose = _finite(setpoint.pose, (4, 4), "pose")
    if not is_rotation(pose):
        raise Fault(f"the target's pose is not rigid: {pose.tolist()}")
    return replace(
        setpoint,
        stamp=_stamp(setpoint.stamp, "the setpoint's stamp"),
        until=_stamp(setpoint.until, "the setpoint's until"),
        pose=pose,
        pivot=_finite(setpoint.pivot, (3,), "pivot"),
        velocity=_finite(setpoint.velocity, (6,), "velocity"),
        acceleration=_finite(setpoint.acceleration, (6,), "acceleration"),
    )


def _stamp(value: int, what: str) -> int:
    try:
        return int(value)
    except (TypeError, ValueError, OverflowError):
        raise Fault(f"{what} is {value!r}, not a whole number of nanoseconds") from None


def _shaped(values: ArrayLike, shape: tuple[int, ...], what: str) -> Array:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise Fault(f"{what} is not an array of numbers: {values!r}") from None
    if array.shape != shape:
        raise Fault(f"{what} has shape {array.shape}, not {shape}")
    return array


def _finite(values: ArrayLike, shape: tuple[int, ...], field: str) -> Array:
    array = _shaped(values, shape, f"the target's {field}").copy()
    if not math.hypot(*array.ravel().tolist()) < _HUGE:
        raise Fault(f"the target's {field} is not finite, or far too large: {array.tolist()}")
    return array


def is_rotation(pose: Array) -> bool:
    """Whether the upper left 3x3 of a 4x4 pose is a rotation, to about three decimals."""
    (a, b, c, _), (d, e, f, _), (g, h, i, _), _ = pose.tolist()
    third = b * f - c * e, c * d - a * f, a * e - b * d
    errors = math.hypot(a, b, c) - 1.0, math.hypot(d, e, f) - 1.0, a * d + b * e + c * f, math.dist(third, (g, h, i))
    return math.hypot(*errors) < 1e-3
