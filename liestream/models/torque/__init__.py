"""Learns the torque that an arm needs in free motion, and detects contact from the measured torque's excess."""
