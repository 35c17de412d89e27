"""An arm's joint limits as plain floats, and the braking curve that slows a joint before a position limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import truediv
from typing import NamedTuple, Self

from liestream.errors import Fault
from liestream.robots.robot import Robot

Vector = Sequence[float]

TOO_FAST = "at the joints' speed limits"

_MAX_RISE_TIME = 0.04  # s. Plans use no acceleration that the jerk limit takes longer than this to build.
_CLEARANCE = 0.002  # rad or m left before a position limit, so that the guard need not step in
_FAR_BEYOND = 1.0  # rad or m outside its range, where a joint cannot be: its reading is in other units
_EASING = 0.08  # s, half the time constant with which a gentle stop ends


class PathLimits(NamedTuple):
    """The greatest velocity, acceleration and jerk along one direction, in that direction's units."""

    velocity: float
    acceleration: float
    jerk: float


@dataclass(frozen=True, kw_only=True)
class JointLimits:
    """One entry a joint, in radians or metres, and seconds. An endless joint has infinite `lower` and `upper`."""

    names: Sequence[str]
    lower: Vector
    upper: Vector
    velocity: Vector
    acceleration: Vector
    jerk: Vector

    @classmethod
    def of(cls, robot: Robot, start: Vector, speed: float = 1.0) -> Self:
        """The robot's limits, widened to include the position `start`, with the velocities scaled by `speed`."""
        for name, q, lower, upper in zip(robot.joint_names, start, robot.lower, robot.upper, strict=True):
            if not lower - _FAR_BEYOND <= q <= upper + _FAR_BEYOND:
                raise Fault(
                    f"the arm reads {q:.4g} for {name}, far beyond its range of {lower:.4g} to {upper:.4g}; "
                    "check that its driver gives radians and metres, and that it is this robot"
                )
        return cls(
            names=robot.joint_names,
            lower=tuple(map(min, robot.lower.tolist(), start)),
            upper=tuple(map(max, robot.upper.tolist(), start)),
            velocity=(speed * robot.max_velocity).tolist(),
            acceleration=robot.max_acceleration.tolist(),
            jerk=robot.max_jerk.tolist(),
        )

    @cached_property
    def usable_acceleration(self) -> Vector:
        """The acceleration that a plan may count on, given the jerk limit."""
        return [min(a, _MAX_RISE_TIME * j) for a, j in zip(self.acceleration, self.jerk, strict=True)]

    def along(self, rates: Vector, taken: Vector) -> PathLimits:
        """The limits along a path whose joint motion for one unit is `rates`, on top of the velocities `taken`."""
        # A quarter always remains, so that a target that moves at the limit can still be approached.
        remaining = [max(limit - abs(used), 0.25 * limit) for limit, used in zip(self.velocity, taken, strict=True)]
        ratios = (peak_ratio(rates, limits) for limits in (remaining, self.usable_acceleration, self.jerk))
        return PathLimits(*(1.0 / max(each, 1e-6) for each in ratios))

    def velocity_bounds(self, joint: int, position: float) -> tuple[float, float]:
        """The velocities, with zero between them, from which the joint stops gently before its position limits."""
        acceleration = self.usable_acceleration[joint]
        below = max(position - self.lower[joint] - _CLEARANCE, 0.0)
        above = max(self.upper[joint] - position - _CLEARANCE, 0.0)
        return -braking_velocity(below, acceleration), braking_velocity(above, acceleration)

    def bounds_near_limits(self, q: Vector) -> dict[int, tuple[float, float]]:
        """`velocity_bounds` by joint number, for the joints that are too near a position limit for full speed."""
        return {
            j: self.velocity_bounds(j, q[j]) for j, (low, high) in enumerate(self._free_ranges) if not low < q[j] < high
        }

    @cached_property
    def _free_ranges(self) -> list[tuple[float, float]]:
        """For each joint, the positions at which `velocity_bounds` allows its full speed."""
        ranges = []
        for lower, upper, v, a in zip(self.lower, self.upper, self.velocity, self.usable_acceleration, strict=True):
            margin = _CLEARANCE + v * v / a + 2.0 * v * _EASING
            ranges.append((lower + margin, upper - margin))
        return ranges


def braking_velocity(distance: float, acceleration: float, easing: float = _EASING) -> float:
    """The greatest velocity v from which a stop with half of `acceleration` ends within `distance`.

    It solves distance = v² / acceleration + 2 easing v. The last term makes the end exponential, which spares a jerk.
    """
    knee = acceleration * easing
    return math.sqrt(knee * knee + acceleration * distance) - knee


def peak_ratio(values: Vector, limits: Vector) -> float:
    """max |value| / limit, which is above 1 if any value exceeds its limit."""
    greatest: float = max(map(abs, map(truediv, values, limits)))
    return greatest
