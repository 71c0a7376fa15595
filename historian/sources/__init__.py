"""Gets values from devices. Each family of sources has a folder or a file here."""
