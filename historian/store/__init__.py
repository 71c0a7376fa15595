"""The store: one SQLite file with the history and with the records that wait for outputs.

`Store` writes the file and `Reader` reads it. docs/store-format.md describes the format.
"""

from historian.store.database import StoreBusy, StoreUnwritable
from historian.store.hours import Summary
from historian.store.outbox import Backlog, Cursor
from historian.store.reader import Reader
from historian.store.stretches import Stretch
from historian.store.writer import Store

__all__ = [
    "Backlog",
    "Cursor",
    "Reader",
    "Store",
    "StoreBusy",
    "StoreUnwritable",
    "Stretch",
    "Summary",
]
