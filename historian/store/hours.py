"""Computes, packs and combines hourly summaries.

The store keeps a `PartialSummary`: the figures of a run of samples within one hour, from its first
sample to its last. How long the last sample is valid depends on the sample that follows it. That
time, `hold_after_ms`, is therefore added when the summaries are read.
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
    """The figures of one point, in one unit, over one UTC hour.

    If `count` is 0, the hour has no value of its own, but an earlier sample is valid in part of it.
    """

    start_ms: int
    unit: str
    count: int  # type: ignore[assignment]
    """The number of samples that have a value, whether good or uncertain."""
    uncertain: int
    min: float | None
    max: float | None
    sum: float
    first: float | None
    last: float | None
    first_ms: int | None
    last_ms: int | None
    integral: float
    """The sum of value times seconds. A sample is valid until the next, at most its hold time."""
    covered_seconds: float
    hold_ms: int
    """The hold time of the last value in this hour or before it."""
    origin: str
    """The `Column.origin` of that value."""

    @property
    def mean(self) -> float | None:
        """The time-weighted mean, excluding gaps."""
        return self.integral / self.covered_seconds if self.covered_seconds else None


class PartialSummary(NamedTuple):
    """The figures of one column over a run of samples within one hour.

    Times are milliseconds from the start of the hour, or -1 if there is no such sample. `begin` and
    `end` include bad samples. `first_at` and `last_at` refer only to samples that have a value. The
    first seven fields are called the timing.
    """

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


_EMPTY = PartialSummary()
_NO_FIGURES = (None, None, 0.0, None, None, None, None)


def pack_partials(partials: Sequence[PartialSummary]) -> bytes:
    """Return the `data` of a row of `hours`. A timing that columns share is stored only once."""
    timings: dict[tuple[float, ...], int] = {}
    figures = [
        _FIGURES.pack(timings.setdefault(partial[:7], len(timings)), *partial[7:])
        for partial in partials
    ]
    body = b"".join([*figures, *(_TIMING.pack(*timing) for timing in reversed(timings))])
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") + body


def verify_partials(data: bytes) -> None:
    """Raise `Damaged` unless the `data` of a row of `hours` has the correct checksum."""
    if not isinstance(data, bytes) or data[:_CHECKSUM_BYTES] != zlib.crc32(
        data[_CHECKSUM_BYTES:]
    ).to_bytes(_CHECKSUM_BYTES, "little"):
        raise Damaged("an hourly summary fails its checksum")


def unpack_partial(data: bytes, position: int) -> PartialSummary:
    """Return one column's partial summary from a verified row of `hours`."""
    figures = _FIGURES.unpack_from(data, _CHECKSUM_BYTES + position * _FIGURES.size)
    timing = _TIMING.unpack_from(data, len(data) - (figures[0] + 1) * _TIMING.size)
    return PartialSummary._make(timing + figures[1:])


def unpack_timings(data: bytes, columns: int) -> tuple[tuple[int, ...], list[PartialSummary]]:
    """Return each column's timing number in a verified row, and the timings without figures."""
    numbers = struct.unpack_from("<" + f"H{_FIGURES.size - 2}x" * columns, data, _CHECKSUM_BYTES)
    timings = _TIMING.iter_unpack(data[_CHECKSUM_BYTES + columns * _FIGURES.size :])
    return numbers, [PartialSummary(*timing) for timing in timings][::-1]


def hold_ms(column: Column) -> int:
    """Return the column's hold time, limited to 400 days."""
    return round(min(column.hold_seconds, _MAX_HOLD_SECONDS) * 1000)


def summarise(
    times_ms: Sequence[int],
    columns: Sequence[Column],
    values: Sequence[Sequence[float]],
    marks: Mapping[int, Mapping[int, Mark]],
) -> list[PartialSummary]:
    """Return a partial summary for each column of polls that are all within one hour.

    `marks` is indexed by the column's position and then by the poll's index.
    """
    times = [time_ms % HOUR_MS for time_ms in times_ms]
    spans = {hold: _spans(times, hold) for hold in set(map(hold_ms, columns))}
    partials = []
    for position, (column, series) in enumerate(zip(columns, values, strict=True)):
        marked, hold = marks.get(position, {}), hold_ms(column)
        if (total := sum(series)) == total:
            partials.append(_summarise_values(times, series, *spans[hold], len(marked)))
        else:
            partials.append(_summarise_sparse(times, series, marked, hold))
    return partials


def _spans(times: Sequence[int], hold: int) -> tuple[list[float], int]:
    """Return the seconds for which each sample but the last is valid, and their total in ms."""
    spans = [step if step < hold else hold for step in map(sub, times[1:], times)]
    return [span / 1000 for span in spans], sum(spans)


def _summarise_values(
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


def _summarise_sparse(
    times: Sequence[int], series: Sequence[float], marked: Mapping[int, Mark], hold: int
) -> PartialSummary:
    sampled = [index for index, value in enumerate(series) if value == value or index in marked]
    if not sampled:
        return _EMPTY
    begin, end = times[sampled[0]], times[sampled[-1]]
    valued = [index for index in sampled if series[index] == series[index]]
    if not valued:
        return PartialSummary(begin, end)
    spans = [
        min(times[later] - times[index], hold)
        for index, later in pairwise(sampled)
        if series[index] == series[index]
    ]
    return _summarise_values(
        [times[index] for index in valued],
        [series[index] for index in valued],
        [span / 1000 for span in spans],
        sum(spans),
        sum(series[index] == series[index] for index in marked),
    )._replace(begin=begin, end=end)


def join(early: PartialSummary, late: PartialSummary, hold: int) -> PartialSummary:
    """Combine two partial summaries of the same hour. `late` must begin after `early` ends."""
    if early.end < 0 or late.end < 0:
        return late if early.end < 0 else early
    between_ms = min(late.begin - early.end, hold) if early.last_at == early.end else 0
    return _merge(early, late, between_ms, early.last * between_ms / 1000)


def _merge(
    one: PartialSummary, other: PartialSummary, covered: int, integral: float
) -> PartialSummary:
    valued = [partial for partial in (one, other) if partial.values] or [one]
    first = min(valued, key=lambda partial: partial.first_at)
    last = max(valued, key=lambda partial: partial.last_at)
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
    """A partial summary with its hour, and the unit, hold time and origin of its column."""

    hour: int
    partial: PartialSummary
    unit: str
    hold_ms: int
    origin: str


def to_summaries(parts: Sequence[HourPart]) -> Iterator[Summary]:
    """Combine sorted parts into summaries, in time order."""
    for hour, in_hour in groupby(_with_hold_after(parts), itemgetter(0)):
        by_unit: dict[str, tuple[HourPart, PartialSummary, int, float]] = {}
        for _, part, partial, hold_after_ms, area in in_hour:
            if part.unit in by_unit:
                earlier_part, earlier, earlier_hold_ms, earlier_area = by_unit[part.unit]
                part = part if partial.values else earlier_part
                # Most hours begin with the last sample of the previous hour.
                if earlier is _EMPTY:
                    hold_after_ms, area = hold_after_ms + earlier_hold_ms, area + earlier_area
                else:
                    partial = _merge(earlier, partial, earlier_hold_ms, earlier_area)
            by_unit[part.unit] = (part, partial, hold_after_ms, area)
        for part, partial, hold_after_ms, area in by_unit.values():
            if partial.values or hold_after_ms + partial.covered:
                yield _summary(hour * HOUR_MS, part, partial, hold_after_ms, area)


def _with_hold_after(
    parts: Sequence[HourPart],
) -> Iterator[tuple[int, HourPart, PartialSummary, int, float]]:
    """Yield each part with the time for which its last sample is valid, and that time's integral.

    If that time extends into later hours, an empty part is yielded for each of them.
    """
    begins = [part.hour * HOUR_MS + part.partial.begin for part in parts]
    for part, next_ms in zip(parts, [*begins[1:], FOREVER], strict=False):
        hour, partial, _, hold, _ = part
        end, last = partial.end, partial.last
        hold_after_ms = (
            max(0, min(hold, next_ms - hour * HOUR_MS - end)) if partial.last_at == end else 0
        )
        rest_of_hour_ms = HOUR_MS - end
        while hold_after_ms > rest_of_hour_ms:
            yield hour, part, partial, rest_of_hour_ms, last * rest_of_hour_ms / 1000
            hour, partial, hold_after_ms, rest_of_hour_ms = (
                hour + 1,
                _EMPTY,
                hold_after_ms - rest_of_hour_ms,
                HOUR_MS,
            )
        yield hour, part, partial, hold_after_ms, last * hold_after_ms / 1000


def _summary(
    start_ms: int, part: HourPart, partial: PartialSummary, hold_after_ms: int, area: float
) -> Summary:
    _, _, count, uncertain, first_at, last_at, covered, low, high, total, first, last, inner = (
        partial
    )
    covered, area = covered + hold_after_ms, area + inner
    if covered > HOUR_MS:  # The parts overlap, and their samples are deleted, so approximate.
        covered, area = HOUR_MS, area * HOUR_MS / covered
    figures = (low, high, total, first, last, start_ms + first_at, start_ms + last_at)
    return Summary._make(
        (
            start_ms,
            part.unit,
            count,
            uncertain,
            *(figures if count else _NO_FIGURES),
            area,
            covered / 1000,
            part.hold_ms,
            part.origin,
        )
    )
