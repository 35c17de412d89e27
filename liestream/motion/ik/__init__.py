"""Differential inverse kinematics (IK): `differential_ik` for one tool twist, and `hierarchical_qp` for tasks."""
