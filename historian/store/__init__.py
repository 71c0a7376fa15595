"""The one truth: history and outbox in one SQLite file. docs/storage.md describes the format."""

from historian.store.database import StoreBusy, StoreUnwritable
from historian.store.hours import Summary
from historian.store.outbox import Backlog, Cursor
from historian.store.reader import Reader
from historian.store.writer import Store

__all__ = ["Backlog", "Cursor", "Reader", "Store", "StoreBusy", "StoreUnwritable", "Summary"]
