"""`liestream run focus`."""
