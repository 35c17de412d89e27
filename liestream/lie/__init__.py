"""The groups of planar and spatial motion as plain functions on matrices, and the features that live on them.

Twists are angular first.
"""

from liestream.lie import se2, se3, so2, so3
from liestream.lie.arrays import Array as Array, as_floats as as_floats
from liestream.lie.association import Association
from liestream.lie.checks import rigid_pose as rigid_pose
from liestream.lie.features import Feature as Feature  # users know it as ls.Feature

__all__ = ["Association", "se2", "se3", "so2", "so3"]
