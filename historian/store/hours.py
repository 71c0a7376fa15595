"""Hourly summaries.

What is stored is a `Piece`: the figures of a run of samples within one hour, from its first sample
to its last. How far the last one reaches depends on what follows, so that is added on reading.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from math import fsum
from operator import itemgetter, mul, sub
from typing import NamedTuple

from historian.model.samples import Column, Mark
from historian.model.times import HOUR_MS
from historian.store.database import FOREVER, Damaged

_TIMING = struct.Struct("<7i")
_FIGURES = struct.Struct("<H6d")
_CHECKSUM_BYTES = 4
_MAX_HOLD_SECONDS = 400 * 86400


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


class PartialSummary(NamedTuple):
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


_NOTHING = PartialSummary()
_NO_FIGURES = (None, None, 0.0, None, None, None, None)


def pack_pieces(pieces: Sequence[PartialSummary]) -> bytes:
    """The `data` of a row of `hours`. Most columns share their times and counts."""
    timings: dict[tuple[float, ...], int] = {}
    figures = [
        _FIGURES.pack(timings.setdefault(piece[:7], len(timings)), *piece[7:]) for piece in pieces
    ]
    body = b"".join([*figures, *(_TIMING.pack(*timing) for timing in reversed(timings))])
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") + body


def verify_pieces(data: bytes) -> None:
    """Raise `Damaged` unless a row of `hours` is as it was written."""
    if not isinstance(data, bytes) or data[:_CHECKSUM_BYTES] != zlib.crc32(
        data[_CHECKSUM_BYTES:]
    ).to_bytes(_CHECKSUM_BYTES, "little"):
        raise Damaged("an hourly summary fails its checksum")


def unpack_piece(data: bytes, position: int) -> PartialSummary:
    """One column's piece in a verified row of `hours`."""
    figures = _FIGURES.unpack_from(data, _CHECKSUM_BYTES + position * _FIGURES.size)
    timing = _TIMING.unpack_from(data, len(data) - (figures[0] + 1) * _TIMING.size)
    return PartialSummary._make(timing + figures[1:])


def unpack_timings(data: bytes, columns: int) -> tuple[tuple[int, ...], list[PartialSummary]]:
    """Each column's timing number in a verified row, and the timings as pieces without figures."""
    numbers = struct.unpack_from("<" + f"H{_FIGURES.size - 2}x" * columns, data, _CHECKSUM_BYTES)
    timings = _TIMING.iter_unpack(data[_CHECKSUM_BYTES + columns * _FIGURES.size :])
    return numbers, [PartialSummary(*timing) for timing in timings][::-1]


def hold_ms(column: Column) -> int:
    """The column's hold time."""
    return round(min(column.hold_seconds, _MAX_HOLD_SECONDS) * 1000)


def summarise(
    times_ms: Sequence[int],
    columns: Sequence[Column],
    values: Sequence[Sequence[float]],
    marks: Mapping[int, Mapping[int, Mark]],
) -> list[PartialSummary]:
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
    spans = [step if step < hold else hold for step in map(sub, times[1:], times)]
    return [span / 1000 for span in spans], sum(spans)


def _piece(
    times: Sequence[int],
    values: Sequence[float],
    seconds: Sequence[float],
    covered: int,
    uncertain: int,
) -> PartialSummary:
    try:
        total = fsum(values)
    except (OverflowError, ValueError):
        total = sum(values)
    begin, end, integral = times[0], times[-1], sum(map(mul, values, seconds))
    figures = (min(values), max(values), total, values[0], values[-1], integral)
    return PartialSummary(begin, end, len(values), uncertain, begin, end, covered, *figures)


def _sparse_piece(
    times: Sequence[int], series: Sequence[float], marked: Mapping[int, Mark], hold: int
) -> PartialSummary:
    sampled = [index for index, value in enumerate(series) if value == value or index in marked]
    if not sampled:
        return _NOTHING
    begin, end = times[sampled[0]], times[sampled[-1]]
    valued = [index for index in sampled if series[index] == series[index]]
    if not valued:
        return PartialSummary(begin, end)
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


def join(early: PartialSummary, late: PartialSummary, hold: int) -> PartialSummary:
    """One piece for two of the same hour, of which `late` begins after `early` ends."""
    if early.end < 0 or late.end < 0:
        return late if early.end < 0 else early
    bridge = min(late.begin - early.end, hold) if early.last_at == early.end else 0
    return _merge(early, late, bridge, early.last * bridge / 1000)


def _merge(
    one: PartialSummary, other: PartialSummary, covered: int, integral: float
) -> PartialSummary:
    valued = [piece for piece in (one, other) if piece.values] or [one]
    first = min(valued, key=lambda piece: piece.first_at)
    last = max(valued, key=lambda piece: piece.last_at)
    return PartialSummary(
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


class HourPart(NamedTuple):
    """A piece with what is needed to read it."""

    hour: int
    piece: PartialSummary
    unit: str
    hold: int


def to_summaries(pieces: Sequence[HourPart]) -> Iterator[Summary]:
    """The summaries of sorted pieces, in time order."""
    for hour, parts in groupby(_with_reach(pieces), itemgetter(0)):
        by_unit: dict[str, tuple[PartialSummary, int, float]] = {}
        for _, unit, piece, reach, area in parts:
            if unit in by_unit:
                earlier, its_reach, its_area = by_unit[unit]
                if earlier is _NOTHING:  # Most hours open with the reach of the one before.
                    reach, area = reach + its_reach, area + its_area
                else:
                    piece = _merge(earlier, piece, its_reach, its_area)
            by_unit[unit] = (piece, reach, area)
        for unit, (piece, reach, area) in by_unit.items():
            if piece.values or reach + piece.covered:
                yield _summary(hour * HOUR_MS, unit, piece, reach, area)


def _with_reach(
    pieces: Sequence[HourPart],
) -> Iterator[tuple[int, str, PartialSummary, int, float]]:
    """Each piece with the time and the integral for which its last sample holds, hour by hour."""
    begins = [placed.hour * HOUR_MS + placed.piece.begin for placed in pieces]
    for (hour, piece, unit, hold), next_ms in zip(pieces, [*begins[1:], FOREVER], strict=False):
        end, last = piece.end, piece.last
        reach = max(0, min(hold, next_ms - hour * HOUR_MS - end)) if piece.last_at == end else 0
        room = HOUR_MS - end
        while reach > room:
            yield hour, unit, piece, room, last * room / 1000
            hour, piece, reach, room = hour + 1, _NOTHING, reach - room, HOUR_MS
        yield hour, unit, piece, reach, last * reach / 1000


def _summary(start_ms: int, unit: str, piece: PartialSummary, reach: int, area: float) -> Summary:
    _, _, count, uncertain, first_at, last_at, covered, low, high, total, first, last, inner = piece
    covered, area = covered + reach, area + inner
    if covered > HOUR_MS:  # Pieces overlap, and the samples that would untangle them are gone.
        covered, area = HOUR_MS, area * HOUR_MS / covered
    figures = (low, high, total, first, last, start_ms + first_at, start_ms + last_at)
    return Summary._make(
        (
            start_ms,
            unit,
            count,
            uncertain,
            *(figures if count else _NO_FIGURES),
            area,
            covered / 1000,
        )
    )
