"""For each kind of setpoint, the joint velocities that follow it."""
