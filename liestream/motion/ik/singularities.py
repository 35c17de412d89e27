"""How fast the joints may move along a direction that the arm is about to lose.

Singular values are in the arm's lengths (see PivotKinematics) a radian, so the numbers suit an arm of any size.
"""

import math

from liestream.motion.joint_limits import closing_speed

SLOWED = 0.25  # below this singular value, the speed along its direction falls in proportion
CLEAR = 0.7  # above this one, no speed brings a singularity near
STEEPEST = 0.7  # about the most that a singular value changes a radian

_FLOOR = 0.06  # where an arm that stretches or folds comes to rest
_FOLD = 0.15  # a slope from which on the direction leads straight into the singularity


def folding(slope: float) -> float:
    """From 0 for a singularity that may be crossed to 1 for an edge of reach, by the slope of its singular value."""
    return min(abs(slope) / _FOLD, 1.0) ** 2


def speed_range(value: float, slope: float, drift: float, speed: float, acceleration: float) -> tuple[float, float]:
    """The least and greatest joint speed along a singular direction, in rad/s.

    `slope` is the change of the singular `value` a radian along it, and `drift` its change a second from the motion
    along all other directions. The slope is steep at a stretched elbow, which stops at a floor and so does not flip.
    It is flat at an aligned wrist, which has no floor and may be crossed.
    """
    most = speed * value / SLOWED
    steepness = max(abs(slope), 1e-9)
    fold = folding(slope)
    distance = (value - fold * _FLOOR) / steepness
    # From below the floor the arm backs out, since at the singularity itself no direction is known to be the way out.
    closing = math.copysign(closing_speed(abs(distance), acceleration), distance)
    inwards = min(closing + fold * drift / steepness, most)
    outwards = max(most, -inwards)
    return (-inwards, outwards) if slope > 0.0 else (-outwards, inwards)
