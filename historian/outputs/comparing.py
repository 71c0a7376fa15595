"""Compares the consumption and alarm rows at a destination with those in the store.

A store that was restored from a backup lacks the rows that were sent after the backup. This module
finds them. When they are stored, `consumption_rows` corrects the sums, and alarms that are active
only at the destination are cleared.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import isclose

from historian.model.batch import Batch
from historian.model.events import ALARMS, BY_PERIOD, CONSUMPTION, Row
from historian.model.times import DAY_MS, HOUR_MS
from historian.outputs.consumption_rows import series_of
from historian.sdk.output import Rejected
from historian.store import Cursor, Reader

Tags = Mapping[str, str]

_EVERY_MS = 90 * DAY_MS


class ReadsBack(ABC):
    """An output that can read this site's rows from its destination."""

    @abstractmethod
    def send(self, batch: Batch) -> None:
        """Send a batch. A row replaces the row of the same series and time."""

    @abstractmethod
    def row_sums(self, measurement: str, every_ms: int) -> Iterator[Row]:
        """Yield the number of `rows` and their `total` quantity, for each series and interval."""

    @abstractmethod
    def rows(self, measurement: str, tags: Tags, start_ms: int, end_ms: int) -> Iterator[Row]:
        """Yield the rows of one series in a time range."""


def compare(output: ReadsBack, reader: Reader, cursor: Cursor) -> list[Row]:
    """Return the rows that only the destination has. Rows that differ there are sent again."""
    found: list[Row] = []
    counters = set(reader.counters())
    for measurement in (CONSUMPTION, *BY_PERIOD.values()) if counters else ():
        sent = reader.row_sums(measurement, cursor, _EVERY_MS)
        for remote in output.row_sums(measurement, _EVERY_MS):
            by, tags = series_of(remote) or (None, {})
            if not by or (tags["device"], tags["point"]) not in counters:
                continue
            start_ms = remote.time_ns // 10**6
            rows, total = sent.get((tuple(tags.items()), start_ms), (0, 0.0))
            is_close = isclose(float(remote.fields["total"]), total, rel_tol=1e-12, abs_tol=1e-9)
            if remote.fields["rows"] != rows or not is_close:
                found += _compare_rows(output, reader, measurement, tags, start_ms)
    return found


def last_alarm_rows(output: ReadsBack, now_ms: int) -> list[Row]:
    """Return the last row of each alarm, within the time range that a dashboard reads."""
    rows = output.rows(ALARMS, {}, now_ms - 2 * DAY_MS, now_ms + HOUR_MS)
    return list({frozenset(row.tags.items()): row for row in rows}.values())


def _compare_rows(
    output: ReadsBack, reader: Reader, measurement: str, tags: Tags, start_ms: int
) -> list[Row]:
    asked = (measurement, tags, start_ms, start_ms + _EVERY_MS)
    theirs = {row.time_ns: row for row in output.rows(*asked)}
    if differing := [row for row in reader.series(*asked) if theirs.pop(row.time_ns, row) != row]:
        with suppress(Rejected):
            output.send(Batch(rows=differing))
    return list(theirs.values())
