"""From a target's motion to a feature, and from a feature to the tool's target. Everything is in the base frame."""

import numpy as np

from liestream.lie import se3
from liestream.lie.features import Feature, twist_between
from liestream.messages import Array, MovingPose, Pose, Profile, ToolTarget


def carried(a_from_b: Array, measured: Pose) -> Pose:
    """A pose measured in frame b, with its covariance, in frame a."""
    covariance = measured.covariance
    if covariance is not None:
        turn = np.kron(np.eye(2), a_from_b[:3, :3])
        covariance = turn @ covariance @ turn.T
    return Pose(stamp=measured.stamp, pose=a_from_b @ measured.pose, covariance=covariance)


def attraction(target: MovingPose, target_in_tip: Array, tool: Array) -> Feature:
    """The reflex that takes the tool to where it has the target at `target_in_tip`, and keeps it there."""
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
    """The reflex that takes a thing, `held` at a pose in the tip frame, to the pose `place`."""
    twist = twist_between(tool, place @ se3.inverse(held.pose), place[:3, 3])
    return Feature(stamp=held.stamp, until=held.until, twist=twist, pose=place, origin=tool, confidence=held.confidence)


def imitation(target: MovingPose, target_start: Array, tool_start: Array, scale: float) -> Feature:
    """The reflex that shifts and turns the tool from its start by `scale` times what the target did from its own."""
    turn = se3.log(target.pose @ se3.inverse(target_start))[:3]
    change = se3.pose(scale * (target.pose[:3, 3] - target_start[:3, 3]), scale * turn)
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
    """Where a feature takes a tool from `origin`."""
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
