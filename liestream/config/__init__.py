"""Set-up files, device names and plugins."""
