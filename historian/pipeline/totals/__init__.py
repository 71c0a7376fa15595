"""Turns the readings of counters into the ledger. docs/totals.md explains the rules.

`rules` judges one step, and `counter` decides when a step is judged and when it is judged again.
`ledger` turns steps into spans, `clock` gives each reading its time, and `stage` joins these into
a stage of the pipeline. `recount` does the same for readings of the past.
"""
