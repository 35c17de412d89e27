"""From setpoints to joint commands. Start at `controller.py`, which runs one period of the control loop.

Data flows from `estimation/` (the predictor) through `tracking/` and `ik/` (differential IK) to `safety/` (the guard).
"""
