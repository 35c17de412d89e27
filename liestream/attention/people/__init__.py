"""Detecting, tracking and locating people."""
