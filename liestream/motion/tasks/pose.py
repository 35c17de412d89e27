"""The pose of any frame, relative to any other."""

from dataclasses import dataclass

import numpy as np

from liestream.lie import so3
from liestream.messages import register_message
from liestream.motion.tasks.frames import FrameTask, frame_and_target
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Rows


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class FramePose(FrameTask):
    """A frame's pose. Six rows in the axes of `relative_to`: the rotation vector (rad) and offset (m) from the target.

    `weights` picks axes: (0, 0, 0, 1, 1, 1) is the position alone, and (0, 0, 0, 0, 0, 1) the height.
    """

    def rows(self, at: Situation) -> Rows:
        """e = (log(R R_target'), p - p_target)."""
        pose, jacobian, target, twist = frame_and_target(self, at)
        turn = so3.log(pose[:3, :3].dot(target[:3, :3].T))
        inverse = so3.left_jacobian_inverse(turn)
        return Rows(
            np.concatenate((turn, pose[:3, 3] - target[:3, 3])),
            np.concatenate((inverse.dot(jacobian[:3]), jacobian[3:])),
            None if twist is None else -np.concatenate((twist[:3].dot(inverse), twist[3:])),
        )
