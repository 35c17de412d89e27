"""Sources, which bring streams into a graph. Each has a name, which the report and a recording use."""

from liestream.sources.files import joint_table, pose_table, recorded, video
from liestream.sources.hand import hand, keyboard, spacemouse
from liestream.sources.subscribe import subscribe
from liestream.sources.sensors import camera, external, sensor

__all__ = [
    "camera",
    "external",
    "hand",
    "joint_table",
    "keyboard",
    "pose_table",
    "recorded",
    "sensor",
    "spacemouse",
    "subscribe",
    "video",
]
