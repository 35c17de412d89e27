"""The work of `liestream calibrate`."""
