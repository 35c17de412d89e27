"""The work of `liestream export`."""
