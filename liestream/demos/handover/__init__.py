"""`liestream run handover`."""
