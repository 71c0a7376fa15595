"""A counter's consumption by hour, day or month, from the ledger."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from historian.config.model import Config
from historian.history.periods import USUAL_MS, Calendar, Period
from historian.model.errors import UsageError
from historian.model.spans import QUARTER_MS, Span, decimal
from historian.store import Reader

MAX_PERIODS = 1_000_000
_COVERAGE_DECIMALS = 6
_NEARLY_ALL = 0.9


class ReportRow(NamedTuple):
    """One period. Where nothing is known, `coverage` is 0 and every other figure None."""

    start_ms: int
    end_ms: int
    opening: float | None
    closing: float | None
    """The first and last reading that is known or interpolated."""
    quantity: float | None
    """All that is known for the period, `estimated` and `adjustment` included."""
    unit: str
    coverage: float
    """The share of the period's time that was measured."""
    estimated: float | None
    adjustment: float | None
    companion: float | None = None
    """The quantity of the counter's companion, if it has one."""


def report(
    reader: Reader,
    config: Config,
    device: str,
    point: str,
    by: Period,
    start_ms: int | None = None,
    end_ms: int | None = None,
) -> Iterator[ReportRow]:
    """A row for each period, cut to the range. An open end reaches as far as the ledger does.

    A period in which the unit changed has a row for each unit.
    """
    calendar = Calendar(config.timezone, config.day_starts)
    if start_ms is None or end_ms is None:
        if (extent := reader.ledger_extent(device, point)) is None:
            return
        start_ms = calendar.period_at(by, extent[0])[0] if start_ms is None else start_ms
        end_ms = calendar.period_at(by, extent[1] - 1)[1] if end_ms is None else end_ms
    if end_ms - start_ms > MAX_PERIODS * USUAL_MS[by]:
        raise UsageError(
            f"The range is past the limit of {MAX_PERIODS:,} {by}s. Check --from and --to."
        )
    column = reader.columns(device).get(device, {}).get(point)
    unit = column.unit if column else ""
    companion = column and column.counting and column.counting.companion
    for month in calendar.periods("month", start_ms, end_ms):
        low, high = max(month[0], start_ms), min(month[1], end_ms)
        if low >= high:
            return
        periods = [(max(a, low), min(b, high)) for a, b in calendar.periods(by, low, high)]
        rows = [
            row
            for period, spans in share_out(reader.spans(device, point, low, high), periods)
            for row in add_up(spans, *period, by) or [_unknown(*period, unit)]
        ]
        if companion:
            beside = share_out(reader.spans(device, companion, low, high), [r[:2] for r in rows])
            rows = [_beside(row, spans, by) for row, (_, spans) in zip(rows, beside, strict=True)]
        yield from rows


def share_out(
    spans: Sequence[Span], periods: Iterable[tuple[int, int]]
) -> Iterator[tuple[tuple[int, int], list[Span]]]:
    """Each period with the spans that reach into it. Both come in time order."""
    current: list[Span] = []
    position = 0
    for start_ms, end_ms in periods:
        first = position
        while position < len(spans) and spans[position].start_ms < end_ms:
            position += 1
        current = [span for span in (*current, *spans[first:position]) if span.end_ms > start_ms]
        yield (start_ms, end_ms), current


def add_up(spans: Sequence[Span], start_ms: int, end_ms: int, by: Period) -> list[ReportRow]:
    """A row for each unit that the spans of one period have in turn."""
    runs = [list(run) for _, run in groupby(spans, attrgetter("unit"))]
    edges = [start_ms, *(max(run[0].start_ms, start_ms) for run in runs[1:]), end_ms]
    return [
        _row(run, (start_ms, end_ms), (edges[number], edges[number + 1]), by)
        for number, run in enumerate(runs)
    ]


def _row(
    spans: list[Span], period: tuple[int, int], shown: tuple[int, int], by: Period
) -> ReportRow:
    start_ms, end_ms = period
    parts = {"measured": Decimal(0), "estimated": Decimal(0), "adjustment": Decimal(0)}
    covered_ms, covered_until = 0, start_ms
    long_ms = max(USUAL_MS[by] // 10, QUARTER_MS)
    for span in spans:
        kind, low, high = span.kind, span.start_ms, span.end_ms
        if start_ms <= low and high <= end_ms:
            parts[kind] += decimal(span.quantity)
        else:
            inside = (min(high, end_ms) - max(low, start_ms)) / (high - low)
            if high - low > long_ms and inside < _NEARLY_ALL:
                kind = "estimated"  # Daily readings measure days, but only estimate hours.
            parts[kind] += span.until(end_ms) - span.until(start_ms)
        if kind == "measured" and (high := min(high, end_ms)) > covered_until:
            covered_ms += high - max(low, covered_until)
            covered_until = high
    counted = [span for span in spans if span.kind != "adjustment"]
    return ReportRow(
        *shown,
        counted[0].reading(start_ms) if counted else None,
        max(counted, key=attrgetter("end_ms")).reading(end_ms) if counted else None,
        float(sum(parts.values())),
        spans[0].unit,
        min(round(covered_ms / max(shown[1] - shown[0], 1), _COVERAGE_DECIMALS), 1.0),
        float(parts["estimated"]),
        float(parts["adjustment"]),
    )


def _unknown(start_ms: int, end_ms: int, unit: str) -> ReportRow:
    return ReportRow(start_ms, end_ms, None, None, None, unit, 0.0, None, None)


def _beside(row: ReportRow, spans: list[Span], by: Period) -> ReportRow:
    rows = add_up(spans, row.start_ms, row.end_ms, by)
    return row._replace(companion=rows[0].quantity) if len(rows) == 1 else row
