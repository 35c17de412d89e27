"""A chain's Pinocchio model, and its kinematics in this library's conventions."""

import threading
from typing import Any

import numpy as np
import pinocchio as pin

from liestream.lie import se3
from liestream.messages import Array
from liestream.robots.chain import Chain

ANGULAR_FIRST = np.array([3, 4, 5, 0, 1, 2])
BASE_AXES = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED


def build_model(chain: Chain) -> Any:
    """A model whose world is the chain's base, with one number a joint, and the tip as its last frame.

    Pinocchio's own URDF reader is not used: it prints to stderr, and gives an endless joint two numbers.
    """
    model, index = pin.Model(), 0
    for segment in chain.segments:
        joint = segment.joint
        kind = pin.JointModelPrismaticUnaligned if joint.kind == "prismatic" else pin.JointModelRevoluteUnaligned
        index = model.addJoint(index, kind(*joint.axis.tolist()), pin.SE3(segment.in_previous), joint.name)
        for body, link_in_segment in segment.bodies:
            inertia = pin.Inertia(body.mass, np.zeros(3), body.inertia)
            model.appendBodyToJoint(index, inertia, pin.SE3(link_in_segment @ body.centre_in_link))
    model.addFrame(pin.Frame(chain.tip, index, 0, pin.SE3(chain.tip_in_last), pin.FrameType.OP_FRAME))
    return model


def joint_screws(chain: Chain) -> Array:
    """Each joint's twist in the base frame at q = 0, one a row."""
    pose, screws = np.eye(4), []
    for segment in chain.segments:
        pose = pose @ segment.in_previous
        screws.append(se3.adjoint(pose) @ segment.joint.twist)
    return np.array(screws)


class Kinematics(threading.local):
    """Pinocchio computes into scratch data, so each thread gets its own. `q` must be a contiguous float64 vector."""

    def __init__(self, model: Any) -> None:
        data, frame = model.createData(), model.nframes - 1
        # One attribute, since each look-up on a thread-local costs time. The last item is a live view into `data`.
        self._state = model, data, frame, data.oMf[frame]

    def pose(self, q: Array) -> Array:
        model, data, _, tip = self._state
        pin.framesForwardKinematics(model, data, q)
        pose: Array = tip.homogeneous
        return pose

    def pose_and_jacobian(self, q: Array) -> tuple[Array, Array]:
        model, data, frame, tip = self._state
        linear_first = pin.computeFrameJacobian(model, data, q, frame, BASE_AXES)  # places the tip as well
        return tip.homogeneous, linear_first.reshape(6, -1).take(ANGULAR_FIRST, 0)  # a single column comes back flat

    def link_origins(self, q: Array) -> Array:
        model, data, _, tip = self._state
        pin.framesForwardKinematics(model, data, q)
        return np.array([frame.translation for frame in (*data.oMi, tip)])
