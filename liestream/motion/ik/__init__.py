"""Differential inverse kinematics: damped least squares for one task, and a hierarchical QP for several."""
