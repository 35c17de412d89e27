"""What an arm emits and takes."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.registry import register_message


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class JointState:
    """Measured positions (rad or m), velocities and perhaps torques, one entry a joint from base to tip."""

    stamp: int
    q: Array
    dq: Array
    tau: Array | None = None


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class JointCommand:
    """Commanded positions (rad or m) and velocities, one entry a joint from base to tip."""

    stamp: int
    q: Array
    dq: Array
