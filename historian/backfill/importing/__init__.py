"""Imports earlier history from a CSV file.

`table` reads the file, `plan` calculates what to add, and `backfill.staged` stores the plan.
"""
