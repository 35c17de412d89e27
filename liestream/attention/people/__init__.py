"""Detecting, tracking and locating people. Start at `pipeline.py`."""
