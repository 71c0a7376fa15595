"""Imports earlier history from a file.

`table` reads the historian's own format, and `mapped` reads the files of other tools. `plan`
calculates what to add, and `backfill.staged` stores the plan.
"""
