"""Cameras and the targets they follow."""

from liestream.vision.projection import normalise, project
from liestream.vision.calibration.intrinsics_file import load_intrinsics, save_intrinsics
from liestream.vision.targets.markers import find_markers
from liestream.vision.targets.target import DotPlate as DotPlate, Marker as Marker, Target as Target

__all__ = ["find_markers", "load_intrinsics", "normalise", "project", "save_intrinsics"]
