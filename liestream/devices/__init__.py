"""Drivers for arms and cameras, and files that stand in for a camera.

To add an arm, write one file in this folder with a class that has the members of `ls.Arm`, which is defined in
liestream/streams/device_protocols.py. Decorate it with `@register_arm("name:HOST")` from
liestream/streams/device_registry.py, and import the file below. The name then works in `--arm`, `liestream serve` and
set-up files. so101/arm.py is a complete driver. A camera is added in the same way, with `register_camera`.
examples/own_arm.py does the same from outside the package.
"""

from liestream.devices.realsense.camera import RealSense
from liestream.devices.so101.arm import SO101
from liestream.devices.ur.arm import UniversalRobot
from liestream.devices.video import VideoCamera
from liestream.devices.webcam import Webcam

__all__ = ["SO101", "RealSense", "UniversalRobot", "VideoCamera", "Webcam"]
