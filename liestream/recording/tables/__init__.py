"""CSV and other tables of joints and poses."""
