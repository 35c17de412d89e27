"""From pixels to poses: the camera model, targets, calibration, parts, gestures and cables."""

from liestream.vision.projection import normalise, project
from liestream.vision.calibration.intrinsics_file import load_intrinsics, save_intrinsics
from liestream.vision.targets.dot_plates import DotPlate as DotPlate
from liestream.vision.targets.finder import planar_finder
from liestream.vision.targets.markers import Marker as Marker, find_markers
from liestream.vision.targets.target import Target as Target

__all__ = ["find_markers", "load_intrinsics", "normalise", "planar_finder", "project", "save_intrinsics"]
