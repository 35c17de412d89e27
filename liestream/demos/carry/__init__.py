"""`liestream run carry`."""
