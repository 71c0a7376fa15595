"""Sorts the rows of an import file on disk, so that memory use stays bounded."""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple


class SortedRow(NamedTuple):
    time_ms: int
    line: int
    value: float
    unit: str
    reason: str
    """The reason, if the value is uncertain."""
    start_ms: int | None
    """If the row is a counter's and has an interval, its start. `time_ms` is then its end."""


class SortedRows:
    """The rows of all points, in a temporary file that is deleted on closing."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")
        self._db.execute("CREATE TABLE rows (point, time_ms, line, value, unit, reason, start_ms)")

    def close(self) -> None:
        self._db.close()

    def fill(self, rows: Iterable[tuple[Any, ...]]) -> int:
        """Take the number of a point and the fields of a SortedRow for each row. Count the rows."""
        count = self._db.executemany("INSERT INTO rows VALUES (?,?,?,?,?,?,?)", rows).rowcount
        self._db.execute("CREATE INDEX in_order ON rows (point, time_ms)")
        return count

    def of_point(self, number: int) -> "PointRows":
        return PointRows(self._db, number)


class PointRows:
    """The rows of one point, in time order. They can be read many times."""

    def __init__(self, db: sqlite3.Connection, number: int) -> None:
        self._db, self._number = db, number
        figures = "min(time_ms), max(time_ms), min(line), avg(value = 0), count(start_ms)"
        first_ms, last_ms, line, zeros, intervals = self._select(figures, "").fetchone()
        self.first_ms: int = first_ms
        self.last_ms: int = last_ms
        self.first_line: int = line
        self.share_of_zeros: float = zeros
        self.has_intervals = bool(intervals)

    def __iter__(self) -> Iterator[SortedRow]:
        return map(SortedRow._make, self._select(", ".join(SortedRow._fields)))

    def times_ms(self) -> Iterator[int]:
        return (time_ms for (time_ms,) in self._select("DISTINCT time_ms"))

    def spacings_ms(self) -> Iterator[int]:
        return (late - early for early, late in pairwise(self.times_ms()))

    def _select(self, what: str, order: str = "ORDER BY time_ms") -> sqlite3.Cursor:
        return self._db.execute(f"SELECT {what} FROM rows WHERE point = ? {order}", (self._number,))
