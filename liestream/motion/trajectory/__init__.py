"""Trajectory generation: minimum-jerk and ramp profiles, the jerk limiter, and excitation for identification."""
