"""Finds the records that the store can never take, so that they do not hold up all the others."""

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
    """Rolls a trial back."""


def without_unstorable(store: Store, changes: Changes) -> Changes:
    """What remains of `changes`. Nothing is stored. Raises a Failure if the disk refuses."""
    records: list[_Record] = []
    for name in (each.name for each in fields(Changes)):
        part = getattr(changes, name)
        records += [(name, each) for each in (part.items() if isinstance(part, dict) else part)]
    # A store that takes nothing at all says nothing about the records.
    return _gather(_sound(store, records)) if _is_taken(store, []) else changes


def _sound(store: Store, records: Sequence[_Record]) -> list[_Record]:
    if _is_taken(store, records):
        return list(records)
    middle = len(records) // 2
    return _sound(store, records[:middle]) + _sound(store, records[middle:]) if middle else []


def _is_taken(store: Store, records: Sequence[_Record]) -> bool:
    try:
        with suppress(_Undo), store.transaction():
            store.commit(_gather(records))
            raise _Undo
    except (Failure, MemoryError):
        raise
    except Exception:
        return False
    return True


def _gather(records: Sequence[_Record]) -> Changes:
    changes = Changes()
    for name, record in records:
        part = getattr(changes, name)
        if isinstance(part, dict):
            part.update([record])
        else:
            part.append(record)
    return changes
