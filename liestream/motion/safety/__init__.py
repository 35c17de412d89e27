"""The guard, and the limits and checks that it applies."""
