"""Turns the messages of sources into the records that are stored.

Its stages deal with quality, counters, alarms and changes of settings. The pipeline does no I/O.
Each stage adds its state to the same `Changes` as the records that belong to that state. After a
crash, the store therefore has both or neither.
"""
