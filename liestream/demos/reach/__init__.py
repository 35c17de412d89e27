"""`liestream run reach`."""
