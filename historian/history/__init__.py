"""Answers from the store: alarms, gaps, aggregates and reports. Nothing here writes."""
