"""A tracker for each kind of setpoint (ToolTarget, JointCommand, Objective), which gives joint velocities."""
