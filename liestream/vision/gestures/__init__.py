"""Gestures from an overhead camera: regions that touch the border, their contours, and a classifier."""
