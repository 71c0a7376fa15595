"""Writes the statements that have `every`. It is imported only if there is such a statement.

`job.py` runs in the collector, and saves the progress. `steps.py` and `folder.py` do the work, in a
process of their own.
"""
