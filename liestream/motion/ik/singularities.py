"""Singularity handling: how fast the joints may move along a direction that the arm is about to lose.

Singular values are in the arm's characteristic lengths (see PivotKinematics) a radian, so they suit any size of arm.
"""

import math

from liestream.motion.joint_limits import braking_velocity

# Below this singular value, the velocity along its direction falls in proportion. Empirical, about half of what common
# arms have at home. With more, ordinary moves slow down; with less, the joints swing fast near a singularity.
DAMPED = 0.25
# About the most that the least singular value changes in a radian. Two links of 1.6 lengths give 1.6 / sqrt(5) at a
# straight elbow, and sampling five makers' arms gave 0.5 to 0.75. With less, braking starts late; more costs SVDs.
MAX_SLOPE = 0.7
_CLEAR = 0.7  # Above this no velocity makes a singularity near: DAMPED + MAX_SLOPE * 0.5 rad of stopping, and a margin.
# The singular value at which a stretching or folding arm rests, a tenth of a radian or so from straight. Empirical:
# more loses reach, and with less the elbow overshoots and flips.
_FLOOR = 0.06
# The slope from which a singularity is an edge of reach. Empirical, between an aligned wrist's 0 and an elbow's: with
# less a wrist is stopped where it could cross, and with more an elbow loses its floor.
_FOLD_SLOPE = 0.15


def threshold(stopping_distance: float) -> float:
    """The singular value below which an arm that needs this many radians to stop may have to slow down."""
    return min(DAMPED + MAX_SLOPE * stopping_distance, _CLEAR)


def folding(slope: float) -> float:
    """From 0 for a singularity that may be crossed to 1 for an edge of reach, by the slope of its singular value."""
    return min(abs(slope) / _FOLD_SLOPE, 1.0) ** 2


def velocity_range(
    value: float, slope: float, drift: float, velocity: float, acceleration: float
) -> tuple[float, float]:
    """The least and greatest joint velocity along a singular direction, in rad/s.

        |v| <= velocity value / DAMPED,  and inwards  v <= braking_velocity((value - floor) / |slope|) + drift / |slope|

    `slope` is the change of the singular `value` a radian along it, and `drift` its change a second from the motion
    along all other directions. The floor and the drift are weighted by `folding`: a stretched elbow has a steep slope,
    and stops without flipping. An aligned wrist has a flat one, and may be crossed.
    """
    cap = velocity * value / DAMPED
    steepness = max(abs(slope), 1e-9)
    fold = folding(slope)
    distance = (value - fold * _FLOOR) / steepness
    # From below the floor the arm backs out, since at the singularity itself no direction is known to be the way out.
    closing = math.copysign(braking_velocity(abs(distance), acceleration), distance)
    inwards = min(closing + fold * drift / steepness, cap)
    outwards = max(cap, -inwards)
    return (-inwards, outwards) if slope > 0.0 else (-outwards, inwards)
