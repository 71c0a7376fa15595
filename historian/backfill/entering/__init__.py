"""Works out what a manual value or a correction changes, without writing to the store.

`values` reads what a person typed. `entry` checks it and makes the records. `steps` counts the
steps next to the reading of a counter.
"""
