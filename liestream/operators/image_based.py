"""`op.image_based`: image-based visual servoing (IBVS)."""

from dataclasses import replace

from numpy.typing import ArrayLike
from reactivex import operators as ops

from liestream.lie import rigid_pose
from liestream.messages import Sighting
from liestream.operators.stage import Operator, expect_kind
from liestream.vision.ibvs import implied_pose


def image_based(goal: ArrayLike) -> Operator[Sighting, Sighting]:
    """Turns the PBVS operators after it into IBVS towards `goal`, the target's 4x4 pose in the camera frame.

    Each pose is replaced by the one that the image error implies, so the points move straight in the image.

    Example: `frames.pipe(op.markers(marker), op.image_based(marker_in_camera))`
    """
    wanted = rigid_pose(goal, "goal")

    def imply(sighting: Sighting) -> Sighting:
        expect_kind(sighting, Sighting, "op.image_based")
        return replace(sighting, pose=implied_pose(sighting, wanted))

    return ops.map(imply)
