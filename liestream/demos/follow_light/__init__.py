"""`liestream run follow-light`."""
