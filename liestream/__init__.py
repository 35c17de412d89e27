"""Close the loop from sensors to a robot arm, as a ReactiveX graph on Lie algebras."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream import (
        behaviours,
        devices as devices,
        graphs as graphs,
        lie as lie,
        models as models,
        operators,
        sim as sim,
        sinks as sinks,
        sources as sources,
        transport as transport,
        vision as vision,
    )
    from liestream.config.calibration_file import (
        load_calibration as load_calibration,
        save_calibration as save_calibration,
    )
    from liestream.errors import Fault as Fault, InputError as InputError
    from liestream.graphs.calibrate import calibrate as calibrate
    from liestream.lie.features import Feature as Feature
    from liestream.messages import (
        Attended as Attended,
        Box as Box,
        Cable as Cable,
        Capsule as Capsule,
        Cylinder as Cylinder,
        Deflection as Deflection,
        Detections as Detections,
        Frame as Frame,
        Gesture as Gesture,
        Gestures as Gestures,
        Intrinsics as Intrinsics,
        JointCommand as JointCommand,
        JointState as JointState,
        Mesh as Mesh,
        MovingPose as MovingPose,
        Obstacle as Obstacle,
        Part as Part,
        Parts as Parts,
        People as People,
        Person as Person,
        Pose as Pose,
        Scene as Scene,
        Sighting as Sighting,
        Sphere as Sphere,
        ToolTarget as ToolTarget,
        TorqueEstimate as TorqueEstimate,
        register_message as register_message,
    )
    from liestream.motion import tasks as tasks
    from liestream.motion.cell.calibration import Calibration as Calibration
    from liestream.robots import Robot as Robot
    from liestream.robots.body import Body as Body
    from liestream.robots.space_limits import Limits as Limits
    from liestream.runtime.graph import Graph as Graph
    from liestream.runtime.report import Report as Report
    from liestream.shared_memory import shared_array as shared_array
    from liestream.streams.device_protocols import Arm as Arm, Camera as Camera
    from liestream.streams.device_registry import register_arm as register_arm, register_camera as register_camera
    from liestream.vision import DotPlate as DotPlate, Marker as Marker
    from liestream.vision.targets.target import Target as Target, register_target as register_target
    from liestream.viz.page.viewer import Viewer as Viewer

    act = behaviours
    op = operators
else:
    load_on_first_use(__name__)
