"""What `op.markers` emits."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.camera import Intrinsics
from liestream.messages.registry import register_message


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class Sighting:
    """A target seen in one frame.

    Attributes:
        stamp: The frame's, in nanoseconds.
        pose: The target in the camera frame, 4x4.
        covariance: 6x6, of the pose's error: first a rotation vector (rad) applied on the left, then the position of
            the target's origin (m), both in camera axes.
        pixels: N x 2, where the corners or dots were measured in the raw image.
        points: N x 3, the same corners or dots in the target's frame, in metres.
        intrinsics: The frame's.
    """

    stamp: int
    pose: Array
    covariance: Array
    pixels: Array
    points: Array
    intrinsics: Intrinsics
