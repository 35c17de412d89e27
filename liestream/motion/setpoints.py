"""The kinds of setpoint that an arm takes."""

from collections.abc import Sequence

import numpy as np

from liestream.messages import JointCommand, ToolTarget
from liestream.motion.safety.input_checks import checked_setpoint
from liestream.motion.tasks import Objective

Motion = ToolTarget | JointCommand
Setpoint = Motion | Objective

_JOINT_SETPOINT_LIFE = 200_000_000  # ns


def expiry(setpoint: Setpoint) -> int:
    """The stamp from which the arm brakes."""
    if isinstance(setpoint, JointCommand):
        return setpoint.stamp + _JOINT_SETPOINT_LIFE
    if isinstance(setpoint, Objective) and setpoint.motion is not None:
        return min(setpoint.until, expiry(setpoint.motion))
    return setpoint.until


def checked_motion(motion: Motion, known: Motion | None, names: Sequence[str]) -> Motion:
    """`checked_setpoint`, but `known` itself if the two are equal.

    Objectives repeat their motion, and a copy that came from another process must not count as a new setpoint.
    """
    if known is None or type(motion) is not type(known) or motion.stamp != known.stamp:
        return checked_setpoint(motion, names)
    same = all(np.array_equal(value, getattr(known, field)) for field, value in vars(motion).items())
    return known if same else checked_setpoint(motion, names)
