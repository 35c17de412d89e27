"""Sinks, which send a stream out of the graph."""

from liestream.sinks.publish import publish

__all__ = ["publish"]
