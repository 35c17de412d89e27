"""Position-based visual servoing (PBVS): from a target's pose to a Feature, and on to a ToolTarget.

Poses are in the base frame unless stated. See Chaumette and Hutchinson, Visual Servo Control, Part I, 2006.
"""

import numpy as np

from liestream.lie import se3
from liestream.lie.features import Feature, twist_between
from liestream.messages import Array, MovingPose, Pose, Profile, Sighting, ToolTarget


def transform_pose(a_from_b: Array, measured: Pose | Sighting) -> Pose:
    """Transforms a pose measured in frame b, and its covariance, into frame a."""
    covariance = measured.covariance
    if covariance is not None:
        rotation = np.kron(np.eye(2), a_from_b[:3, :3])
        covariance = rotation @ covariance @ rotation.T
    return Pose(stamp=measured.stamp, pose=a_from_b @ measured.pose, covariance=covariance)


def attraction(target: MovingPose, target_in_tip: Array, tool: Array) -> Feature:
    """The reflex that takes the tool to target.pose @ inverse(target_in_tip), with the target's motion fed forward."""
    return Feature(
        stamp=target.stamp,
        until=target.until,
        twist=twist_between(tool, target.pose @ se3.inverse(target_in_tip), target.pose[:3, 3]),
        pose=target.pose,
        origin=tool,
        velocity=target.velocity,
        acceleration=target.acceleration,
        confidence=target.confidence,
    )


def placement(held: MovingPose, place: Array, tool: Array) -> Feature:
    """The reflex that takes an object, `held` at a pose in the tip frame, to the pose `place`."""
    twist = twist_between(tool, place @ se3.inverse(held.pose), place[:3, 3])
    return Feature(stamp=held.stamp, until=held.until, twist=twist, pose=place, origin=tool, confidence=held.confidence)


def imitation(target: MovingPose, target_start: Array, tool_start: Array, scale: float) -> Feature:
    """The reflex that moves the tool from its start by `scale` times the motion of the target from its own start."""
    rotation = se3.log(target.pose @ se3.inverse(target_start))[:3]
    change = se3.pose(scale * (target.pose[:3, 3] - target_start[:3, 3]), scale * rotation)
    return Feature(
        stamp=target.stamp,
        until=target.until,
        twist=se3.log(change),
        origin=tool_start,
        velocity=scale * target.velocity,
        acceleration=scale * target.acceleration,
        confidence=target.confidence,
    )


def tool_target(feature: Feature, origin: Array, profile: Profile, max_speed: float, max_turn: float) -> ToolTarget:
    """The setpoint that results when `feature` moves a tool whose pose is `origin`."""
    wanted = feature.moved(origin)
    return ToolTarget(
        stamp=feature.stamp,
        until=feature.until,
        pose=wanted,
        pivot=wanted[:3, :3].T @ (feature.centre(wanted) - wanted[:3, 3]),
        velocity=feature.velocity,
        acceleration=feature.acceleration,
        profile=profile,
        max_speed=max_speed,
        max_turn=max_turn,
    )
