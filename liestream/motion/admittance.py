"""Admittance control: the tool moves with the external wrench on it."""

import math

import numpy as np

from liestream.errors import Fault, InputError
from liestream.lie import Feature
from liestream.messages import Array
from liestream.motion.jog import Jog

Pair = tuple[float, float]  # angular, then linear

_TIME_CONSTANT = 0.08  # s. It acts as a mass, and keeps the arm's own acceleration from feeding back as a push.
_INTERVAL = 20_000_000  # ns between intentions
_STILL = 0.01  # of the full speed


class HardContact(Fault):
    """The wrench on the tool is beyond what the arm should yield to."""


class Admittance:
    """A first-order admittance (Hogan, Impedance Control, 1985) with a dead band, for the torque and the force apart.

        T dv/dt + v = max_velocity clip((|f| - dead_band) / (full - dead_band), 0, 1) f / |f|

    Each argument is a pair: (N m, N), or (rad/s, m/s) for `max_velocity`. Beyond `hard` the arm must stop.
    """

    def __init__(self, dead_band: Pair, full: Pair, hard: Pair, max_velocity: Pair) -> None:
        if any(np.shape(pair) != (2,) for pair in (dead_band, full, hard)):
            raise InputError("dead_band, full and hard are each a pair: a torque in N m, and a force in N")
        for low, high, most, unit in zip(dead_band, full, hard, ("N m", "N"), strict=True):
            if not (0 <= low < high < math.inf and low < most):
                raise InputError(f"dead_band is from 0 on, and below full and hard; not {low}, {high}, {most} {unit}")
        self._dead_band, self._span, self._hard = np.array(dead_band), np.subtract(full, dead_band), hard
        self._jog = Jog(max_velocity[1], max_velocity[0])
        self._deflection = np.zeros((2, 3))
        self._stamp: int | None = None
        self._due, self._moving = 0, False

    def update(self, stamp: int, wrench: Array, contact: bool) -> Feature | None:
        """The next intention, if one is due. `wrench` is torque first, in base axes. Raises HardContact."""
        halves = wrench.reshape(2, 3)
        sizes = np.linalg.norm(halves, axis=1)
        if not (sizes <= self._hard).all():
            raise HardContact(
                f"hard contact: {sizes[1]:.0f} N and {sizes[0]:.1f} N m at the tool, "
                f"where {self._hard[1]:g} N and {self._hard[0]:g} N m are allowed"
            )
        seconds, self._stamp = 0.0 if self._stamp is None else max(stamp - self._stamp, 0) * 1e-9, stamp
        shares = np.clip((sizes - self._dead_band) / self._span, 0, 1) * contact
        if not (self._moving or shares.any()):
            return None
        wanted = halves * (shares / np.maximum(sizes, 1e-9))[:, None]
        self._deflection += (wanted - self._deflection) * -math.expm1(-seconds / _TIME_CONSTANT)
        self._moving = bool(shares.any() or np.abs(self._deflection).max() > _STILL)
        if not self._moving:
            self._deflection[:] = 0
        elif stamp < self._due:
            return None
        self._due = stamp + _INTERVAL
        return self._jog.deflect(stamp, self._deflection.ravel())
