"""The spans of every counter. They are never pruned, and their figures never change."""

import json
import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from historian.model.spans import OPEN_SPAN_PREFIX, Span
from historian.model.times import DAY_MS
from historian.store.database import scalar

_COUNTER = "counter = (SELECT id FROM counters WHERE device = :device AND point = :point)"
_SELECT = (
    "SELECT :device, :point, unit, kind, start_ms, end_ms, quantity, opening, closing, id,"
    " replaced_by FROM spans"
)
_LONG = f"end_ms - start_ms > {DAY_MS}"
"""As in the index `long_spans`. All others are found by their start."""


class Arrivals(NamedTuple):
    """The spans that follow some id."""

    last_id: int
    start_ms: int
    counted_until_ms: int | None
    """The latest end, adjustments aside."""


def write_spans(db: sqlite3.Connection, spans: Iterable[Span]) -> None:
    """Append spans. One that has an id is stored already, and is struck out.

    Its copy, which never counts, shows when that happened.
    """
    counters: dict[tuple[str, str], int] = {}
    for span in spans:
        key = span[:2]
        if key not in counters:
            counters[key] = _counter_id(db, *key)
        new_id = db.execute(
            "INSERT INTO spans VALUES (NULL,?,?,?,?,?,?,?,?,NULL)", (counters[key], *span[2:9])
        ).lastrowid
        if span.id:
            db.execute("UPDATE spans SET replaced_by = ?1 WHERE id IN (?1, ?2)", (new_id, span.id))


def _counter_id(db: sqlite3.Connection, device: str, point: str) -> int:
    sql = "SELECT id FROM counters WHERE device = ? AND point = ?"
    if (found := scalar(db, sql, device, point)) is None:
        found = db.execute("INSERT INTO counters VALUES (NULL, ?, ?)", (device, point)).lastrowid
    return int(found or 0)


def read_spans(
    db: sqlite3.Connection, device: str, point: str, start_ms: int, end_ms: int
) -> list[Span]:
    """The stored spans that reach into a range, replaced ones included, in time order."""
    overlap = f"{_COUNTER} AND start_ms < :end AND end_ms > :start"
    rows = db.execute(
        f"{_SELECT} INDEXED BY long_spans WHERE {overlap} AND {_LONG}"
        f" AND start_ms < :start - {DAY_MS} UNION ALL"
        f" {_SELECT} INDEXED BY spans_by_time WHERE {overlap} AND start_ms >= :start - {DAY_MS}"
        " ORDER BY start_ms, id",
        {"device": device, "point": point, "start": start_ms, "end": end_ms},
    )
    return list(map(Span._make, rows))


def read_open_span(db: sqlite3.Connection, device: str, point: str) -> Span | None:
    """The span that is still growing. Its id is 0."""
    key = f"{OPEN_SPAN_PREFIX}{device}/{point}"
    saved = scalar(db, "SELECT value FROM states WHERE key = ?", key)
    return Span(*json.loads(saved)) if saved else None


def read_extent(db: sqlite3.Connection, device: str, point: str) -> tuple[int, int] | None:
    """From the start of a counter's first span to the end of its last."""
    edges = db.execute(
        f"SELECT min(start_ms), max(end_ms) FROM spans INDEXED BY spans_by_time WHERE {_COUNTER}",
        {"device": device, "point": point},
    ).fetchone()
    known = [edge for edge in edges if edge is not None]
    if span := read_open_span(db, device, point):
        known += [span.start_ms, span.end_ms]
    return (min(known), max(known)) if known else None


def read_arrivals(db: sqlite3.Connection, device: str, point: str, after: int) -> Arrivals | None:
    """What has been appended to a counter's spans after the id `after`, if anything."""
    row = db.execute(
        "SELECT max(id), min(start_ms), max(CASE WHEN kind != 'adjustment' THEN end_ms END)"
        f" FROM spans INDEXED BY spans_by_arrival WHERE {_COUNTER} AND id > :after",
        {"device": device, "point": point, "after": after},
    ).fetchone()
    return None if row[0] is None else Arrivals(*row)
