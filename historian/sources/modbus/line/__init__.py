"""One line and its devices: the port, the timing, retries, back-off and the write guard."""
