"""Where streams end: pictures, files and the network."""

from liestream.sinks.publish import publish

__all__ = ["publish"]
