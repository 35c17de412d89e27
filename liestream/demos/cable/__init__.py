"""`liestream run cable`."""
