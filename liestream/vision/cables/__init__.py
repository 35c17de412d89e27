"""Cables, bands and other limp objects, as chains of equal links."""

from liestream.vision.cables.tracker import CableTracker

__all__ = ["CableTracker"]
