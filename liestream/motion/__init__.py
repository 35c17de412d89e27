"""From setpoints to joint commands. Start at `controller.py`, which runs one period of the control loop.

Data flows from `estimation/` (the predictor) through `setpoint_tracking/` and `ik/` to `safety/` (the guard).
"""
