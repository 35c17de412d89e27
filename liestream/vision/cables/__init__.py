"""Cables, bands and other limp objects, as chains of equal links."""
