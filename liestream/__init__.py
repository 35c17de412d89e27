"""Close the loop from sensors to a robot arm, as a ReactiveX graph on Lie algebras."""

from typing import TYPE_CHECKING

from liestream.lazy import on_first_use

if TYPE_CHECKING:
    from liestream.operators import act as act
    from liestream import operators
    from liestream.motion import tasks as tasks
    from liestream import devices as devices
    from liestream import graphs as graphs
    from liestream import lie as lie
    from liestream import models as models
    from liestream import sim as sim
    from liestream import sinks as sinks
    from liestream import sources as sources
    from liestream import transport as transport
    from liestream import vision as vision
    from liestream.errors import Fault as Fault, InputError as InputError
    from liestream.lie.features import Feature as Feature
    from liestream.robots import Robot as Robot
    from liestream.robots.body import Body as Body
    from liestream.runtime.graph import Graph as Graph
    from liestream.runtime.report import Report as Report
    from liestream.runtime.viewer import Viewer as Viewer
    from liestream.streams.commons import shared_array as shared_array
    from liestream.streams.gestures import Gesture as Gesture, Gestures as Gestures
    from liestream.streams.messages import (
        Deflection as Deflection,
        Frame as Frame,
        Intrinsics as Intrinsics,
        JointCommand as JointCommand,
        JointState as JointState,
        MovingPose as MovingPose,
        Pose as Pose,
        ToolTarget as ToolTarget,
    )
    from liestream.streams.people import (
        Attended as Attended,
        Detections as Detections,
        People as People,
        Person as Person,
    )
    from liestream.streams.protocols import Arm as Arm, Camera as Camera
    from liestream.streams.shapes import (
        Box as Box,
        Capsule as Capsule,
        Cylinder as Cylinder,
        Mesh as Mesh,
        Obstacle as Obstacle,
        Scene as Scene,
        Sphere as Sphere,
    )
    from liestream.streams.torques import TorqueEstimate as TorqueEstimate
    from liestream.streams.workspace import Part as Part, Parts as Parts
    from liestream.vision import DotPlate as DotPlate, Marker as Marker, Sighting as Sighting
    from liestream.vision.cables import Cable as Cable

    op = operators
else:
    __all__, __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "errors": "Fault InputError",
            "lie.features": "Feature",
            "robots": "Robot",
            "robots.body": "Body",
            "runtime.graph": "Graph",
            "runtime.report": "Report",
            "runtime.viewer": "Viewer",
            "streams.commons": "shared_array",
            "streams.gestures": "Gesture Gestures",
            "streams.messages": "Deflection Frame Intrinsics JointCommand JointState MovingPose Pose ToolTarget",
            "streams.people": "Attended Detections People Person",
            "streams.protocols": "Arm Camera",
            "streams.shapes": "Box Capsule Cylinder Mesh Obstacle Scene Sphere",
            "streams.torques": "TorqueEstimate",
            "streams.workspace": "Part Parts",
            "vision": "DotPlate Marker Sighting",
            "vision.cables": "Cable",
        },
        {
            "act": "operators.act",
            "devices": "devices",
            "graphs": "graphs",
            "lie": "lie",
            "models": "models",
            "op": "operators",
            "sim": "sim",
            "sinks": "sinks",
            "sources": "sources",
            "tasks": "motion.tasks",
            "transport": "transport",
            "vision": "vision",
        },
    )
