"""Turns findings into what is stored: quality, counters, alarms and the settings audit.

It does no I/O. A stage puts its state into the same `Changes` as the records that the state
produced, so that a crash cannot part them.
"""
