"""Universal Robots arms and their grippers, through ur_rtde."""
