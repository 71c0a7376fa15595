"""Turns the readings of counters into the ledger, from which reports are calculated.

`rules` classifies one step. `counter` decides when a step is classified, and when it is classified
again. `ledger` turns steps into spans, and `clock` gives each reading its time. `polled` joins
these for one counter that is being polled, and `stage` does so for all of them. `recount` applies
the same rules to stored or imported readings. docs/totals.md explains the rules and their terms.
"""
