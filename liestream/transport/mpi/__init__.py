"""Placed stages on the other ranks of an MPI launch."""
