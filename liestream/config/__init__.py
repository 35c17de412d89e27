"""Set-up files, and the text that names a device."""
