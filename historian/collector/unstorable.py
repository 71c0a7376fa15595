"""Finds the records that the store can never accept, so that they do not block the others.

It tries to store smaller and smaller parts of the changes, and rolls back each attempt.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from historian.model.batch import Changes
from historian.model.errors import Failure
from historian.store import Store

_Record = tuple[str, Any]
"""The name of a part of `Changes`, and one of its entries."""


class _Undo(Exception):
    """Raised to roll back a trial transaction."""


def without_unstorable(store: Store, changes: Changes) -> Changes:
    """Return the storable part of `changes`, without storing it. A disk fault raises `Failure`."""
    records: list[_Record] = []
    for name in (each.name for each in fields(Changes)):
        part = getattr(changes, name)
        records += [(name, each) for each in (part.items() if isinstance(part, dict) else part)]
    # If even an empty commit fails, the fault is not in the records.
    return _as_changes(_storable(store, records)) if _can_store(store, []) else changes


def _storable(store: Store, records: Sequence[_Record]) -> list[_Record]:
    if _can_store(store, records):
        return list(records)
    middle = len(records) // 2
    return _storable(store, records[:middle]) + _storable(store, records[middle:]) if middle else []


def _can_store(store: Store, records: Sequence[_Record]) -> bool:
    try:
        with suppress(_Undo), store.transaction():
            store.commit(_as_changes(records))
            raise _Undo
    except (Failure, MemoryError):
        raise
    except Exception:
        return False
    return True


def _as_changes(records: Sequence[_Record]) -> Changes:
    changes = Changes()
    for name, record in records:
        part = getattr(changes, name)
        if isinstance(part, dict):
            part.update([record])
        else:
            part.append(record)
    return changes
