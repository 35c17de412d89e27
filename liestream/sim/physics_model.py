"""A robot's chain as a MuJoCo model, with what a URDF leaves out: the drives and a payload."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from scipy.spatial.transform import Rotation

from liestream.errors import InputError
from liestream.lie import Array, se3
from liestream.robots import Robot
from liestream.robots.chain import Chain, cut_chain
from liestream.robots.urdf import read_tree

_GRAVITY = 9.81
_SMALLEST_DRIVE = 0.2  # of the largest one
_PAYLOAD_IN_TIP = se3.pose((0.01, 0.0, 0.05))
_PAYLOAD_RADIUS = 0.04  # m
_DEEPEST = 100  # joints; MuJoCo's XML nests a level for each


def chain_of(robot: Robot) -> Chain:
    """The robot's chain, if it can be simulated."""
    chain = cut_chain(read_tree(robot.urdf), robot.tip, robot.base)
    if not any(body.mass > 0 for segment in chain.segments for body, _ in segment.bodies):
        raise InputError(f"{robot.name} has no masses, which physics needs; give a URDF whose links have <inertial>")
    if robot.dof > _DEEPEST:
        raise InputError(f"{robot.name} has {robot.dof} joints, and the physics arm takes at most {_DEEPEST}")
    return chain


def drive_sizes(chain: Chain) -> Array:
    """What each joint would hold with the arm beyond it stretched out level, in N m, or for a sliding joint in N."""
    mass = moment = 0.0
    sizes = []
    for segment in reversed(chain.segments):
        for body, link in segment.bodies:
            mass += body.mass
            moment += body.mass * float(np.linalg.norm((link @ body.centre_in_link)[:3, 3]))
        sizes.append(_GRAVITY * (mass if segment.joint.kind == "prismatic" else moment))
        moment += mass * float(np.linalg.norm(segment.in_previous[:3, 3]))
    return np.maximum(sizes[::-1], max(_SMALLEST_DRIVE * max(sizes), 1e-3))


def mjcf(chain: Chain, step: float, *, dry: Array, viscous: Array, armature: Array, payload: float) -> str:
    """The model's XML. Its last body is the tip, and nothing in it collides."""
    root = Element("mujoco")
    SubElement(root, "compiler", angle="radian", boundmass="1e-6", boundinertia="1e-9", balanceinertia="true")
    options = SubElement(root, "option", timestep=repr(step), gravity=f"0 0 {-_GRAVITY}", integrator="Euler")
    SubElement(options, "flag", contact="disable", eulerdamp="disable")
    parent = SubElement(root, "worldbody")
    for index, segment in enumerate(chain.segments):
        parent = SubElement(parent, "body", _placement(segment.in_previous))
        SubElement(
            parent,
            "joint",
            type="slide" if segment.joint.kind == "prismatic" else "hinge",
            axis=_text(segment.joint.axis),
            frictionloss=_text([dry[index]]),
            damping=_text([viscous[index]]),
            armature=_text([armature[index]]),
        )
        for body, link in segment.bodies:
            _add_mass(parent, link @ body.centre_in_link, body.mass, body.inertia)
    ball = 0.4 * payload * _PAYLOAD_RADIUS**2 * np.eye(3)
    _add_mass(parent, chain.tip_in_last @ _PAYLOAD_IN_TIP, payload, ball)
    SubElement(parent, "body", _placement(chain.tip_in_last))
    return tostring(root, encoding="unicode")


def _add_mass(parent: Element, centre: Array, mass: float, inertia: Array) -> None:
    moments, axes = np.linalg.eigh(inertia)
    principal = np.eye(4)
    principal[:3, :3] = axes * np.linalg.det(axes)
    body = SubElement(parent, "body", _placement(centre @ principal))
    SubElement(body, "inertial", pos="0 0 0", mass=_text([mass]), diaginertia=_text(np.maximum(moments, 0)))


def _placement(pose: Array) -> dict[str, str]:
    return {"pos": _text(pose[:3, 3]), "quat": _text(Rotation.from_matrix(pose[:3, :3]).as_quat(scalar_first=True))}


def _text(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)
