"""Hourly summaries.

What is stored is a `Piece`: the figures of a run of samples within one hour, from its first sample
to its last. How far the last one reaches depends on what follows, so that is added on reading.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import fsum
from operator import mul
from typing import NamedTuple

from historian.model.samples import Column, Mark
from historian.store.database import FOREVER, HOUR_MS

PIECE = struct.Struct("<7i6d")


class Summary(NamedTuple):
    """One point in one unit over one UTC hour.

    With `count` 0 the hour has no value of its own and an earlier sample reaches into it.
    """

    start_ms: int
    unit: str
    count: int  # type: ignore[assignment]
    """Samples with a value, good or uncertain."""
    uncertain: int
    min: float | None
    max: float | None
    sum: float
    first: float | None
    last: float | None
    first_ms: int | None
    last_ms: int | None
    integral: float
    """Value times seconds. A sample holds until the next one, for `hold_seconds` at most."""
    covered_seconds: float

    @property
    def mean(self) -> float | None:
        """The time-weighted mean, gaps left out."""
        return self.integral / self.covered_seconds if self.covered_seconds else None


class Piece(NamedTuple):
    """Times are milliseconds into the hour. `begin` and `end` also count bad samples."""

    begin: int = -1
    end: int = -1
    values: int = 0
    uncertain: int = 0
    first_at: int = -1
    last_at: int = -1
    covered: int = 0
    min: float = 0.0
    max: float = 0.0
    sum: float = 0.0
    first: float = 0.0
    last: float = 0.0
    integral: float = 0.0


def hold_ms(column: Column) -> int:
    """The column's hold time."""
    return round(min(column.hold_seconds * 1000, FOREVER))


def summarise(
    times_ms: Sequence[int],
    columns: Sequence[Column],
    values: Sequence[Sequence[float]],
    marks: Mapping[int, Mapping[int, Mark]],
) -> list[Piece]:
    """A piece for each column of polls within one hour. `marks` is by position, then by poll."""
    times = [time_ms % HOUR_MS for time_ms in times_ms]
    spans = {hold: _spans(times, hold) for hold in set(map(hold_ms, columns))}
    pieces = []
    for position, (column, series) in enumerate(zip(columns, values, strict=True)):
        marked, hold = marks.get(position, {}), hold_ms(column)
        if (total := sum(series)) == total:
            pieces.append(_piece(times, series, *spans[hold], len(marked)))
        else:
            pieces.append(_sparse_piece(times, series, marked, hold))
    return pieces


def _spans(times: Sequence[int], hold: int) -> tuple[list[float], int]:
    """The seconds for which each sample but the last holds, and their total in milliseconds."""
    spans = [min(later - time, hold) for time, later in pairwise(times)]
    return [span / 1000 for span in spans], sum(spans)


def _piece(
    times: Sequence[int],
    values: Sequence[float],
    seconds: Sequence[float],
    covered: int,
    uncertain: int,
) -> Piece:
    try:
        total = fsum(values)
    except (OverflowError, ValueError):
        total = sum(values)
    begin, end, integral = times[0], times[-1], sum(map(mul, values, seconds))
    figures = (min(values), max(values), total, values[0], values[-1], integral)
    return Piece(begin, end, len(values), uncertain, begin, end, covered, *figures)


def _sparse_piece(
    times: Sequence[int], series: Sequence[float], marked: Mapping[int, Mark], hold: int
) -> Piece:
    sampled = [index for index, value in enumerate(series) if value == value or index in marked]
    if not sampled:
        return Piece()
    begin, end = times[sampled[0]], times[sampled[-1]]
    valued = [index for index in sampled if series[index] == series[index]]
    if not valued:
        return Piece(begin, end)
    spans = [
        min(times[later] - times[index], hold)
        for index, later in pairwise(sampled)
        if series[index] == series[index]
    ]
    return _piece(
        [times[index] for index in valued],
        [series[index] for index in valued],
        [span / 1000 for span in spans],
        sum(spans),
        sum(series[index] == series[index] for index in marked),
    )._replace(begin=begin, end=end)


def join(early: Piece, late: Piece, hold: int) -> Piece:
    """One piece for two of the same hour, of which `late` begins after `early` ends."""
    if early.end < 0 or late.end < 0:
        return late if early.end < 0 else early
    bridge = min(late.begin - early.end, hold) if early.last_at == early.end else 0
    return _merge(early, late, bridge, early.last * bridge / 1000)


def _merge(one: Piece, other: Piece, covered: int = 0, integral: float = 0.0) -> Piece:
    valued = [piece for piece in (one, other) if piece.values] or [one]
    first = min(valued, key=lambda piece: piece.first_at)
    last = max(valued, key=lambda piece: piece.last_at)
    return Piece(
        min(one.begin, other.begin),
        max(one.end, other.end),
        one.values + other.values,
        one.uncertain + other.uncertain,
        first.first_at,
        last.last_at,
        one.covered + other.covered + covered,
        min(valued[0].min, valued[-1].min),
        max(valued[0].max, valued[-1].max),
        one.sum + other.sum,
        first.first,
        last.last,
        one.integral + other.integral + integral,
    )


class Placed(NamedTuple):
    """A piece with what is needed to read it."""

    hour: int
    piece: Piece
    unit: str
    hold: int


def to_summaries(pieces: Sequence[Placed]) -> Iterator[Summary]:
    """The summaries of sorted pieces, in time order."""
    hour, by_unit = -FOREVER, dict[str, Piece]()
    for piece_hour, unit, piece in _with_reach(pieces):
        if piece_hour != hour:
            yield from _summaries(hour, by_unit.items())
            hour, by_unit = piece_hour, {}
        by_unit[unit] = _merge(by_unit[unit], piece) if unit in by_unit else piece
    yield from _summaries(hour, by_unit.items())


def _with_reach(pieces: Sequence[Placed]) -> Iterator[tuple[int, str, Piece]]:
    """Each piece, extended by the time for which its last sample holds."""
    begins = [placed.hour * HOUR_MS + placed.piece.begin for placed in pieces]
    for (hour, piece, unit, hold), next_ms in zip(pieces, [*begins[1:], FOREVER], strict=False):
        holds = piece.last_at == piece.end
        reach = max(0, min(hold, next_ms - hour * HOUR_MS - piece.end)) if holds else 0
        room = HOUR_MS - piece.end
        last = piece.last
        while True:
            span = min(reach, room)
            yield (
                hour,
                unit,
                Piece(
                    *piece[:6],
                    piece.covered + span,
                    *piece[7:12],
                    piece.integral + last * span / 1000,
                ),
            )
            if reach <= room:
                break
            hour, piece, reach, room = hour + 1, Piece(), reach - room, HOUR_MS


def _summaries(hour: int, by_unit: Iterable[tuple[str, Piece]]) -> Iterator[Summary]:
    start_ms = hour * HOUR_MS
    for unit, piece in by_unit:
        _, _, count, uncertain, first_at, last_at, covered, low, high, total, first, last, area = (
            piece
        )
        if covered > HOUR_MS:  # Pieces overlap, and the samples that would untangle them are gone.
            area, covered = area * HOUR_MS / covered, HOUR_MS
        if count:
            times = (start_ms + first_at, start_ms + last_at)
            figures = (low, high, total, first, last)
            yield Summary(start_ms, unit, count, uncertain, *figures, *times, area, covered / 1000)
        elif covered:
            nothing = (None, None, 0.0, None, None, None, None)
            yield Summary(start_ms, unit, 0, 0, *nothing, area, covered / 1000)
