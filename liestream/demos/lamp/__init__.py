"""`liestream run lamp`."""
