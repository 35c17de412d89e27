"""Hardware, and files that stand in for it."""

from liestream.devices.realsense.camera import RealSense
from liestream.devices.so101.arm import SO101
from liestream.devices.ur.arm import UniversalRobot
from liestream.devices.video import VideoCamera
from liestream.devices.webcam import Webcam

__all__ = ["SO101", "RealSense", "UniversalRobot", "VideoCamera", "Webcam"]
