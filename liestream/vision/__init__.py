"""Cameras and the targets they follow."""

from liestream.vision.camera import normalise, project
from liestream.vision.intrinsics_file import load_intrinsics, save_intrinsics
from liestream.vision.markers import find_markers
from liestream.vision.sighting import Sighting as Sighting
from liestream.vision.targets import DotPlate as DotPlate, Marker as Marker, Target as Target

__all__ = ["find_markers", "load_intrinsics", "normalise", "project", "save_intrinsics"]
