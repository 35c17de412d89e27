"""`liestream run comply`."""
