"""Bounds on the speed of the tool while the joints move on, during which its Jacobian changes."""

import math

import numpy as np

from liestream.messages import Array
from liestream.robots.outline import outline_of
from liestream.robots.robot import Robot

SLOWED = "slowed by the tool's speed limit"


def jacobian_change(robot: Robot) -> Array:
    """H, such that a motion d of the joints changes the tool's velocity J v by at most |d|' H |v|, anywhere.

    For i <= j, both dJ_j/dq_i and dJ_i/dq_j are z_i x J_j if joint i turns about z_i, and zero if it slides.
    """
    joints, levers = np.arange(robot.dof), outline_of(robot).levers[0]
    turning = np.linalg.norm(robot.screws[:, :3], axis=1)  # 1 or 0
    change: Array = turning[np.minimum.outer(joints, joints)] * levers[np.maximum.outer(joints, joints)]
    return change


def peak_speed(speed: float, change: float) -> float:
    """The tool's greatest speed while the joints brake in proportion, if the whole stop could add `change` to `speed`.

    With a share u of their velocity left they have gone at most 1 - u² of the way, so it is the greatest value of
    u (speed + change (1 - u²)).
    """
    if speed >= 2.0 * change:
        return speed
    return 2.0 / 3.0 * (speed + change) * math.sqrt((speed + change) / (3.0 * change))
