"""Tells a stall of the motor loop, after which the arm must be taken to stand, from a tick that is only late."""

from liestream.streams.clock import nanoseconds

# s. About the response time of a stiff arm's position loop. Within it the arm's inertia carries it on, and to restart
# from rest would be the greater jolt.
_BRIDGED = 0.02


def longest_gap(period: float) -> int:
    """The nanoseconds between two ticks of this `period` (s) beyond which the loop has stalled."""
    return nanoseconds(period + max(period, _BRIDGED))
