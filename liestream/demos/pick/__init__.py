"""`liestream run pick`."""
