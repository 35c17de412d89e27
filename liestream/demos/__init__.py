"""The graphs that `liestream run` knows by name, with their simulated scenes. Each module has a `demo`."""
