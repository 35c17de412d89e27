"""Poses: measured, predicted, and as the tool's setpoint."""

import math
from dataclasses import dataclass
from typing import Literal

from liestream.lie import Array
from liestream.messages.registry import register_message

Profile = Literal["minimum-jerk", "s-ramp", "trapezoid", "constant"]


@register_message(draw={"pose": "axes"})
@dataclass(frozen=True, kw_only=True, eq=False)
class Pose:
    """A 4x4 pose at a moment.

    `covariance` is 6x6, of the pose's error: a rotation vector applied on the left, then the position of the origin,
    both in the axes of the frame that the pose is given in.
    """

    stamp: int
    pose: Array
    covariance: Array | None = None


@register_message(draw={"pose": "axes"})
@dataclass(frozen=True, kw_only=True, eq=False)
class MovingPose:
    """A 4x4 pose in the base frame at `stamp`, and its motion, which may be extrapolated up to the stamp `until`.

    `velocity` is the angular velocity and then the velocity of the pose's origin, in base axes; `acceleration` is its
    derivative. `confidence` is the inverse of the position's variance, in 1/m².
    """

    stamp: int
    until: int
    pose: Array
    velocity: Array
    acceleration: Array
    confidence: float = 1.0


@register_message(draw={"pose": "axes"})
@dataclass(frozen=True, kw_only=True, eq=False)
class ToolTarget:
    """Where the tip should be at `stamp`, as a 4x4 pose in the base frame. The arm brakes at the stamp `until`.

    `pivot` is the point that matters most, in metres in the tip frame: it travels straight while the tool turns about
    it. `velocity` is the angular velocity and then the pivot's velocity, in base axes; `acceleration` is its
    derivative. `profile` shapes the approach, whose own speed is at most `max_speed` (m/s) and `max_turn` (rad/s).
    The target's velocity comes on top; `ls.Limits(tool_speed=)` bounds the sum.
    """

    stamp: int
    until: int
    pose: Array
    pivot: Array
    velocity: Array
    acceleration: Array
    profile: Profile = "minimum-jerk"
    max_speed: float = math.inf
    max_turn: float = math.inf
