"""What `op.torque` emits."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.registry import register_message


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class TorqueEstimate:
    """The contact that the joint reading of `stamp` implies. Torques are in N m, or N for a sliding joint.

    `expected` is what the motion needs without contact. `external` is measured minus expected, filtered: what the
    joints spend on resisting the world. `wrench` is what the world applies on the arm if it acts at the tip: torque,
    then force, in base axes, so `external` is about `-jacobian.T @ wrench`. It is None without kinematics.
    `strength` is the largest ratio of an external torque to its threshold, and `contact` begins when that passes 1.
    """

    stamp: int
    expected: Array
    external: Array
    wrench: Array | None
    contact: bool
    strength: float
