"""Trajectory generation within limits of velocity, acceleration and jerk."""
