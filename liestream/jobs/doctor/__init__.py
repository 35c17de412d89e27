"""The work of `liestream doctor`."""
