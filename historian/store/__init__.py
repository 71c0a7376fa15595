"""The one truth: history and outbox in one SQLite file, described in docs/store-format.md."""

from historian.store.database import StoreBusy, StoreUnwritable
from historian.store.hours import Summary
from historian.store.outbox import CURSOR_PREFIX, Backlog, Cursor
from historian.store.reader import Reader
from historian.store.writer import Store

__all__ = [
    "CURSOR_PREFIX",
    "Backlog",
    "Cursor",
    "Reader",
    "Store",
    "StoreBusy",
    "StoreUnwritable",
    "Summary",
]
