"""Robot models: URDF and Denavit-Hartenberg descriptions, limits, kinematics, dynamics and collision distances."""

from liestream.robots.robot import Robot

__all__ = ["Robot"]
