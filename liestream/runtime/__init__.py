"""The Graph, its runners (live, virtual and replay), the motor loop and the report."""
