"""Sends requests on one bus: the port, the timing, retries, back-off and the write guard."""
