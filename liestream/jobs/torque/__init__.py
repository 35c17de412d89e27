"""The work of `liestream train torque` and `liestream predict torque`."""
