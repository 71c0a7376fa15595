"""Where values come from. Each kind of source has a folder or a file here."""
