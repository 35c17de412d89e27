"""Every message, declared once with how it is stored, sent and drawn.

A new one is a frozen dataclass under `@register_message` in a file here, and a line below.
"""

from liestream.lie.arrays import Array as Array
from liestream.lie.features import Feature
from liestream.messages.cable import Cable as Cable
from liestream.messages.camera import Frame as Frame, Image as Image, Intrinsics as Intrinsics
from liestream.messages.deflection import Deflection as Deflection
from liestream.messages.gestures import Gesture as Gesture, Gestures as Gestures
from liestream.messages.joints import JointCommand as JointCommand, JointState as JointState
from liestream.messages.parts import Part as Part, Parts as Parts
from liestream.messages.people import Attended as Attended, Detections as Detections, People as People, Person as Person
from liestream.messages.poses import (
    MovingPose as MovingPose,
    Pose as Pose,
    Profile as Profile,
    ToolTarget as ToolTarget,
)
from liestream.messages.registry import register_message as register_message
from liestream.messages.shapes import (
    Box as Box,
    Capsule as Capsule,
    Cylinder as Cylinder,
    Mesh as Mesh,
    Obstacle as Obstacle,
    Scene as Scene,
    Shape as Shape,
    Sphere as Sphere,
)
from liestream.messages.sighting import Sighting as Sighting
from liestream.messages.torques import TorqueEstimate as TorqueEstimate

register_message(Feature)  # it is defined with its algebra, a layer below
