"""`liestream run workspace`."""
