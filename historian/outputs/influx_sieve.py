"""Gets as much of a batch into InfluxDB as it will take, and remembers the fields it will not.

Writing a line twice is harmless, and fields written apart merge into one point. So after a refusal
the batch is written again in parts, until only the values at fault are left out.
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
from historian.outputs.line_protocol import Line

REMEMBER_SECONDS = 3600.0
_REFUSALS_IN_A_ROW = 3
"""Any number can be parsed. If so many are refused in a row, the cause is their field or series."""
_HOUR_NS = 3600 * 10**9
_TIME = attrgetter("time_ns")

_Key = tuple[str, bytes]
"""A measurement and a field: what has a type in InfluxDB."""


class Refusal(NamedTuple):
    """The server did not take every line."""

    kind: Literal["too_large", "conflict", "columns", "expired", "unparsed", "dropped"]
    """Only `dropped` says that the rest is stored, and has a count in any case."""
    message: str
    dropped_lines: int | None = None
    dropped_values: int | None = None


class _Memory(NamedTuple):
    until: float
    hour: int | None
    """The hour of the samples that it applies to, if not all."""
    reason: str


class RefusedFields:
    """Fields that are left out without asking the server again, for a while.

    A type is fixed for each shard, and no shard is shorter than an hour. So a conflict says nothing
    about the samples of another hour, which matters in a backlog and in a replay.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._fields: dict[tuple[str | bytes, bytes], _Memory] = {}
        """By measurement or by series, and by field."""
        self._in_a_row: Counter[tuple[bytes, bytes]] = Counter()

    def __bool__(self) -> bool:
        now = self._clock.monotonic()
        self._fields = {key: each for key, each in self._fields.items() if each.until > now}
        return bool(self._fields or self._in_a_row)

    def note_written(self, lines: list[Line]) -> None:
        for line in lines if self._in_a_row else ():
            for field in line.fields:
                self._in_a_row.pop((line.series, field), None)

    def remember(self, lines: list[Line], refusal: Refusal) -> None:
        """These lines have only one field, and met this refusal."""
        hours = {line.time_ns // _HOUR_NS for line in lines}
        hour = None if refusal.kind == "columns" else min(hours)
        memory = _Memory(self._clock.monotonic() + REMEMBER_SECONDS, hour, refusal.message)
        if refusal.kind == "columns" or (refusal.kind == "conflict" and len(hours) == 1):
            self._fields.update(dict.fromkeys(_keys(lines), memory))
        elif refusal.kind == "unparsed":
            [(field, text)] = lines[0].fields.items()
            key = lines[0].series, field
            if not text.startswith(b'"'):
                self._in_a_row[key] += 1
            if self._in_a_row[key] >= _REFUSALS_IN_A_ROW:
                del self._in_a_row[key]
                self._fields[key] = memory

    def leave_out(self, lines: list[Line]) -> tuple[list[Line], Rejection]:
        """The lines without those fields, and what was left out."""
        kept, count, reason = [], 0, ""
        for line in lines:
            fields, hours = {}, (None, line.time_ns // _HOUR_NS)
            for key, text in line.fields.items():
                memory = self._fields.get((line.measurement, key))
                memory = memory or self._fields.get((line.series, key))
                if memory and memory.hour in hours:
                    count, reason = count + 1, reason or memory.reason
                else:
                    fields[key] = text
            if fields:
                kept.append(line._replace(fields=fields))
        return kept, Rejection(count, reason)


class Sieve:
    """For one batch."""

    def __init__(self, write: Callable[[list[bytes]], Refusal | None], refused: RefusedFields):
        self._write_encoded, self._refused = write, refused
        self._max_lines = sys.maxsize
        self._expired_ns: float = -inf

    def write(self, lines: list[Line]) -> Rejection:
        """Write the lines, except what is known to be refused or too old."""
        lines, left_out = self._refused.leave_out(lines)
        fresh = [line for line in lines if line.time_ns > self._expired_ns]
        left_out = left_out.plus(Rejection(_values(lines) - _values(fresh)))
        if len(fresh) > self._max_lines:
            first, second = _halves(fresh)
            return self.write(first).plus(self.write(second)).plus(left_out)
        refusal = self._write_encoded([line.encode() for line in fresh]) if fresh else None
        if refusal:
            return self.sort_out(fresh, refusal).plus(left_out)
        self._refused.note_written(fresh)
        return left_out

    def sort_out(self, lines: list[Line], refusal: Refusal) -> Rejection:
        """Write again, in parts, the lines that met this refusal."""
        if refusal.kind == "too_large":
            self._max_lines = max(1, (len(lines) + 1) // 2)
        if parts := _parts(lines, refusal):
            return self.write(parts[0]).plus(self.write(parts[1]))
        if refusal.kind == "expired":
            self._expired_ns = lines[0].time_ns
        self._refused.remember(lines, refusal)
        # The server counts lines and does not say which. Retention drops the oldest.
        oldest = sorted(lines, key=_TIME)[: refusal.dropped_lines or None]
        return Rejection(refusal.dropped_values or _values(oldest), refusal.message)


def _parts(lines: list[Line], refusal: Refusal) -> tuple[list[Line], list[Line]] | None:
    """The split most likely to part what is at fault from the rest. None if none can help."""
    if refusal.kind == "dropped":
        return None
    if refusal.kind == "expired":
        # The newest first: once one line is found too old, the rest need no request.
        return _halves(sorted(lines, key=_TIME, reverse=True)) if len(lines) > 1 else None
    if refusal.kind not in ("conflict", "columns") and len(lines) > 1:
        return _halves(lines)
    keys = sorted(_keys(lines))
    if len(keys) == 1:
        return None
    named = set(re.findall(rb"(?:field|column) [\"'`]?(\w+)", refusal.message.encode()))
    suspects = {key for key in keys if key[1] in named and refusal.kind == "conflict"}
    if not 0 < len(suspects) < len(keys):
        suspects = set(keys[len(keys) // 2 :])
    return _only(lines, set(keys) - suspects), _only(lines, suspects)


def _keys(lines: list[Line]) -> set[_Key]:
    return {(line.measurement, key) for line in lines for key in line.fields}


def _values(lines: list[Line]) -> int:
    return sum(len(line.fields) for line in lines)


def _halves(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    return lines[: len(lines) // 2], lines[len(lines) // 2 :]


def _only(lines: list[Line], keys: set[_Key]) -> list[Line]:
    kept = []
    for line in lines:
        fields = {key: text for key, text in line.fields.items() if (line.measurement, key) in keys}
        if fields:
            kept.append(line._replace(fields=fields))
    return kept
