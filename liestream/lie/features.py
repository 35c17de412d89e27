"""Activation features (Müller, 2013): the common message of sensors, intentions and actuators."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from liestream.errors import InputError
from liestream.lie import se3, so3
from liestream.lie.arrays import Array, as_floats

_LARGEST = 1e9  # far beyond any motion, and far below what overflows


@dataclass(frozen=True, kw_only=True, eq=False)
class Feature:
    """A change of the tool's pose (`twist`), where it comes from (`pose`) and when it holds (`stamp` to `until`).

    Attributes:
        stamp: When it was measured, in nanoseconds.
        until: When it expires, in nanoseconds.
        twist: The change, angular first, in base axes. It turns about the origin of `pose`, or else about the tool.
        pose: The stimulus in the base frame, 4x4. A feature without one is global, and corresponds to every other.
        origin: The pose of the tool that the twist moves. Without one, it moves whatever else decides the pose.
        velocity: How the change goes on, per second: the angular velocity, then that of the point turned about.
        acceleration: The derivative of `velocity`.
        confidence: Its weight among redundant sensors.
        cancels: True for an anti-feature.
    """

    stamp: int
    until: int
    twist: Array = field(default_factory=lambda: np.zeros(6))
    pose: Array | None = None
    origin: Array | None = None
    velocity: Array = field(default_factory=lambda: np.zeros(6))
    acceleration: Array = field(default_factory=lambda: np.zeros(6))
    confidence: float = 1.0
    cancels: bool = False

    def __post_init__(self) -> None:
        for name in ("twist", "velocity", "acceleration"):
            self._validate(name, (6,))
        for name in ("pose", "origin"):
            if getattr(self, name) is not None:
                self._validate(name, (4, 4))
        if not 0 < self.confidence < math.inf:
            raise InputError(f"a Feature's confidence is a finite number above 0, not {self.confidence}")
        if not isinstance(self.stamp, int | np.integer) or not isinstance(self.until, int | np.integer):
            raise InputError(f"a Feature's stamp and until are whole nanoseconds, not {self.stamp!r}, {self.until!r}")

    def _validate(self, name: str, shape: tuple[int, ...]) -> None:
        value = as_floats(getattr(self, name), f"a Feature's {name}")
        if value.shape != shape:
            raise InputError(f"a Feature's {name} must have shape {shape}, not {value.shape}")
        if not math.hypot(*value.ravel().tolist()) < _LARGEST:
            raise InputError(f"a Feature's {name} holds NaN or infinity, or a number beyond {_LARGEST:g}")
        object.__setattr__(self, name, value)

    def anti(self) -> Feature:
        """The anti-feature: as an intention it cancels every reflex that it corresponds to, until it expires."""
        return replace(self, twist=-self.twist, cancels=not self.cancels)

    def corresponds(self, other: Feature, radius: float = 0.1) -> bool:
        """Whether the two overlap in time, and their stimuli lie within `radius` metres when the later one begins."""
        start = max(self.stamp, other.stamp)
        if start >= min(self.until, other.until):
            return False
        here, there = self.at(start).pose, other.at(start).pose
        return here is None or there is None or math.dist(here[:3, 3], there[:3, 3]) <= radius

    def moved(self, tool: Array) -> Array:
        """The 4x4 pose `tool` after the change: exp(twist), applied about `centre`."""
        return _about(se3.exp(self.twist), self.centre(tool)) @ tool

    def centre(self, tool: Array) -> Array:
        """The point that the change turns about, for a tool at this pose."""
        return (tool if self.pose is None else self.pose)[:3, 3]

    def at(self, stamp: int) -> Feature:
        """The same feature extrapolated to another stamp by its velocity and acceleration."""
        if stamp == self.stamp:
            return self
        seconds = (stamp - self.stamp) * 1e-9
        travel = seconds * (self.velocity + seconds / 2 * self.acceleration)
        turn, shift = so3.exp(travel[:3]), travel[3:]
        change = se3.exp(self.twist)
        change[:3, :3] = turn @ change[:3, :3]
        pose = self.pose
        if pose is None:
            change[:3, 3] += shift
        else:
            # The wanted pose is fixed to the stimulus, and the centre of rotation moves with it.
            change[:3, 3] = turn @ change[:3, 3] + change[:3, :3] @ shift
            pose = pose.copy()
            pose[:3, :3] = turn @ pose[:3, :3]
            pose[:3, 3] += shift
        velocity = self.velocity + seconds * self.acceleration
        return replace(self, stamp=stamp, twist=se3.log(change), pose=pose, velocity=velocity)

    def transformed(self, a_from_b: Array) -> Feature:
        """This feature, given in frame b, expressed in frame a."""
        back = a_from_b[:3, :3].T
        twist, velocity, acceleration = (
            np.reshape([self.twist, self.velocity, self.acceleration], (3, 2, 3)) @ back
        ).reshape(3, 6)
        return replace(
            self,
            twist=twist,
            velocity=velocity,
            acceleration=acceleration,
            pose=None if self.pose is None else a_from_b @ self.pose,
            origin=None if self.origin is None else a_from_b @ self.origin,
        )


def twist_between(start: Array, end: Array, centre: Array) -> Array:
    """The twist, turning about the point `centre`, that takes the pose `start` to `end`."""
    return se3.log(_about(end @ se3.inverse(start), -centre))


def rate_at(rate: Array, lever: Array) -> Array:
    """A rigid body's velocity, restated for the point that lies `lever` further on."""
    return np.concatenate([rate[:3], rate[3:] + so3.hat(rate[:3]) @ lever])


def _about(change: Array, centre: Array) -> Array:
    shifted = change.copy()
    shifted[:3, 3] += centre - change[:3, :3] @ centre
    return shifted
