"""Hand-eye calibration with the camera's latency, and the calibration of a lens."""
