"""Sampling-based motion planning, with the same tasks and scene as the controller. Start at `route.py`."""
