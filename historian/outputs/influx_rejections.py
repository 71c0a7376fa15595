"""Writes all values of a batch that InfluxDB accepts, and remembers the fields that it rejects.

Writing a line twice is harmless, and fields that are written separately merge into one point. So a
rejected batch is written again in parts, until only the rejected values are left out.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable
from math import inf
from operator import attrgetter
from typing import Literal, NamedTuple

from historian.model.clock import Clock
from historian.outputs.delivery import Rejection
from historian.outputs.line_protocol import ProtocolLine

REMEMBER_SECONDS = 3600.0
_MAX_ERRORS_IN_A_ROW = 3
"""Every number can be parsed. If this many in a row are not, the cause is the field or series."""
_HOUR_NS = 3600 * 10**9
_TIME = attrgetter("time_ns")

_Key = tuple[str, bytes]
"""A measurement and a field. InfluxDB has one type for each such pair."""


class WriteError(NamedTuple):
    """The server did not accept every line."""

    kind: Literal["too_large", "conflict", "columns", "expired", "unparsed", "dropped"]
    """Only `dropped` means that the other lines are stored. It always has a count."""
    message: str
    dropped_lines: int | None = None
    dropped_values: int | None = None


class _Exclusion(NamedTuple):
    until: float
    hour: int | None
    """The hour of the samples that are left out, or None for all hours."""
    reason: str


class RejectedFields:
    """The fields that are left out for `REMEMBER_SECONDS`, without asking the server again.

    A type is fixed for each shard, and no shard is shorter than an hour. So a conflict says nothing
    about the samples of another hour, which matters in a backlog and in a replay.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._fields: dict[tuple[str | bytes, bytes], _Exclusion] = {}
        """The key is a measurement or a series, and a field."""
        self._in_a_row: Counter[tuple[bytes, bytes]] = Counter()

    def __bool__(self) -> bool:
        now = self._clock.monotonic()
        self._fields = {key: each for key, each in self._fields.items() if each.until > now}
        return bool(self._fields or self._in_a_row)

    def note_written(self, lines: list[ProtocolLine]) -> None:
        for line in lines if self._in_a_row else ():
            for field in line.fields:
                self._in_a_row.pop((line.series, field), None)

    def remember(self, lines: list[ProtocolLine], error: WriteError) -> None:
        """Record that these lines, which have only one field, caused this error."""
        hours = {line.time_ns // _HOUR_NS for line in lines}
        hour = None if error.kind == "columns" else min(hours)
        exclusion = _Exclusion(self._clock.monotonic() + REMEMBER_SECONDS, hour, error.message)
        if error.kind == "columns" or (error.kind == "conflict" and len(hours) == 1):
            self._fields.update(dict.fromkeys(_keys(lines), exclusion))
        elif error.kind == "unparsed":
            [(field, text)] = lines[0].fields.items()
            key = lines[0].series, field
            if not text.startswith(b'"'):
                self._in_a_row[key] += 1
            if self._in_a_row[key] >= _MAX_ERRORS_IN_A_ROW:
                del self._in_a_row[key]
                self._fields[key] = exclusion

    def leave_out(self, lines: list[ProtocolLine]) -> tuple[list[ProtocolLine], Rejection]:
        """Return the lines without the rejected fields, and what was left out."""
        kept, count, reason = [], 0, ""
        for line in lines:
            fields, hours = {}, (None, line.time_ns // _HOUR_NS)
            for key, text in line.fields.items():
                exclusion = self._fields.get((line.measurement, key))
                exclusion = exclusion or self._fields.get((line.series, key))
                if exclusion and exclusion.hour in hours:
                    count, reason = count + 1, reason or exclusion.reason
                else:
                    fields[key] = text
            if fields:
                kept.append(line._replace(fields=fields))
        return kept, Rejection(count, reason)


class BatchWriter:
    """Writes one batch, and splits it as often as the server's errors require."""

    def __init__(self, write: Callable[[list[bytes]], WriteError | None], rejected: RejectedFields):
        self._write_encoded, self._rejected = write, rejected
        self._max_lines = sys.maxsize
        self._expired_ns: float = -inf

    def write(self, lines: list[ProtocolLine]) -> Rejection:
        """Write the lines, except values that are known to be rejected or too old."""
        lines, left_out = self._rejected.leave_out(lines)
        fresh = [line for line in lines if line.time_ns > self._expired_ns]
        left_out = left_out.plus(Rejection(_values(lines) - _values(fresh)))
        if len(fresh) > self._max_lines:
            first, second = _halves(fresh)
            return self.write(first).plus(self.write(second)).plus(left_out)
        error = self._write_encoded([line.encode() for line in fresh]) if fresh else None
        if error:
            return self.write_in_parts(fresh, error).plus(left_out)
        self._rejected.note_written(fresh)
        return left_out

    def write_in_parts(self, lines: list[ProtocolLine], error: WriteError) -> Rejection:
        """Write the lines that caused this error again, in two parts if that can help."""
        if error.kind == "too_large":
            self._max_lines = max(1, (len(lines) + 1) // 2)
        if parts := _parts(lines, error):
            return self.write(parts[0]).plus(self.write(parts[1]))
        if error.kind == "expired":
            self._expired_ns = lines[0].time_ns
        self._rejected.remember(lines, error)
        # The server gives only the number of dropped lines. Retention drops the oldest.
        oldest = sorted(lines, key=_TIME)[: error.dropped_lines or None]
        return Rejection(error.dropped_values or _values(oldest), error.message)


def _parts(
    lines: list[ProtocolLine], error: WriteError
) -> tuple[list[ProtocolLine], list[ProtocolLine]] | None:
    """Split the lines to separate the rejected values from the rest. None if no split helps."""
    if error.kind == "dropped":
        return None
    if error.kind == "expired":
        # Newest first: after one line is found too old, the older ones need no request.
        return _halves(sorted(lines, key=_TIME, reverse=True)) if len(lines) > 1 else None
    if error.kind not in ("conflict", "columns") and len(lines) > 1:
        return _halves(lines)
    keys = sorted(_keys(lines))
    if len(keys) == 1:
        return None
    named = set(re.findall(rb"(?:field|column) [\"'`]?(\w+)", error.message.encode()))
    suspects = {key for key in keys if key[1] in named and error.kind == "conflict"}
    if not 0 < len(suspects) < len(keys):
        suspects = set(keys[len(keys) // 2 :])
    return _only(lines, set(keys) - suspects), _only(lines, suspects)


def _keys(lines: list[ProtocolLine]) -> set[_Key]:
    return {(line.measurement, key) for line in lines for key in line.fields}


def _values(lines: list[ProtocolLine]) -> int:
    return sum(len(line.fields) for line in lines)


def _halves(lines: list[ProtocolLine]) -> tuple[list[ProtocolLine], list[ProtocolLine]]:
    return lines[: len(lines) // 2], lines[len(lines) // 2 :]


def _only(lines: list[ProtocolLine], keys: set[_Key]) -> list[ProtocolLine]:
    kept = []
    for line in lines:
        fields = {key: text for key, text in line.fields.items() if (line.measurement, key) in keys}
        if fields:
            kept.append(line._replace(fields=fields))
    return kept
