"""What an arm emits and takes."""

from __future__ import annotations

from dataclasses import dataclass

from liestream.lie.arrays import Array as Array


@dataclass(frozen=True, kw_only=True, eq=False)
class JointState:
    """Measured positions (rad or m), velocities and perhaps torques, one entry a joint from base to tip."""

    stamp: int
    q: Array
    dq: Array
    tau: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class JointCommand:
    """Wanted positions (rad or m) and velocities, one entry a joint from base to tip."""

    stamp: int
    q: Array
    dq: Array
