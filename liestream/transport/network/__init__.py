"""Streams, arms and cameras on other machines, over ZeroMQ."""
