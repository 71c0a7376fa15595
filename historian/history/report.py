"""Calculates a counter's consumption by hour, day, month or year, from the ledger.

Every row with readings satisfies: closing - opening + wrapped = quantity - adjustment + excluded.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, groupby, takewhile
from math import ulp
from operator import attrgetter
from typing import Any

from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.terms import measured_ms, of_known_members
from historian.model.errors import UsageError
from historian.model.periods import USUAL_MS, Period
from historian.model.queries import ReportRow
from historian.model.spans import QUARTER_MS, Span, decimal, exact_sum
from historian.store import Reader

MAX_PERIODS = 1_000_000
_COVERAGE_DECIMALS = 6
_READING_DECIMALS = 6
_NEARLY_ALL = 0.9
_SLIGHT = 0.01
"""A share of a period that is too small to call an estimate, such as the delay of a poll."""


def report(
    reader: Reader,
    config: Config,
    device: str,
    point: str,
    by: Period,
    start_ms: int | None = None,
    end_ms: int | None = None,
) -> Iterator[ReportRow]:
    """Yield a row for each period, cut to the range. An open end extends to the ledger's end.

    A period in which the unit changed has a row for each unit.
    """
    ledger = BilledLedger(reader, config)
    calendar = ledger.calendar
    if start_ms is None or end_ms is None:
        if (extent := ledger.extent(device, point)) is None:
            return
        start_ms = calendar.period_at(by, extent[0])[0] if start_ms is None else start_ms
        end_ms = calendar.period_at(by, extent[1] - 1)[1] if end_ms is None else end_ms
    if end_ms - start_ms > MAX_PERIODS * USUAL_MS[by]:
        raise UsageError(
            f"The range exceeds the limit of {MAX_PERIODS:,} {by}s. Check --from and --to."
        )
    column = reader.columns(device).get(device, {}).get(point)
    unit = column.unit if column else ""
    companion = column and column.counting and column.counting.companion
    readings, readings_as_of = None, None
    for window in calendar.periods("year" if by == "year" else "month", start_ms, end_ms):
        low, high = max(window[0], start_ms), min(window[1], end_ms)
        if low >= high:
            return
        periods = [(max(a, low), min(b, high)) for a, b in calendar.periods(by, low, high)]
        if column and column.counting and column.counting.derived and by in ("month", "year"):
            spans = list(chain.from_iterable(ledger.spans_in_parts(device, point, low, high)))
        else:
            spans = ledger.spans(device, point, low, high)
        rows = [
            row
            for period, known in add_up(spans, periods, by)
            for row in known or [ReportRow(*period, None, None, None, unit, 0.0, None, None)]
        ]
        if derived := [span for span in spans if span.term and span.kind != "adjustment"]:
            as_of = ledger.as_of(device, point, low)
            if readings is None or as_of != readings_as_of:
                readings, readings_as_of = _readings_at(reader, derived, low, as_of), as_of
            rows = list(_with_readings(rows, derived, readings))
        if companion:
            beside = add_up(ledger.spans(device, companion, low, high), [r[:2] for r in rows], by)
            rows = [
                row._replace(companion=other[0].quantity) if len(other) == 1 else row
                for row, (_, other) in zip(rows, beside, strict=True)
            ]
        yield from rows


def _readings_at(
    reader: Reader, spans: list[Span], time_ms: int, as_of: int | None
) -> dict[str, Decimal]:
    """Return a derived counter's reading in each unit. `spans` are those that end after the time.

    The reading is the sum of the ledger so far. It is not stored, because a correction of the past
    changes all later readings.
    """
    readings = defaultdict[str, Decimal](Decimal)
    for unit, earlier in reader.derived_sums(*spans[0][:2], time_ms, as_of).items():
        readings[unit] = decimal(round(earlier, _READING_DECIMALS))
    for span in takewhile(lambda each: each.start_ms < time_ms, spans):
        readings[span.unit] += span.until(time_ms)
    return readings


def _with_readings(
    rows: list[ReportRow], spans: list[Span], readings: dict[str, Decimal]
) -> Iterator[ReportRow]:
    """Add a derived counter's readings to its rows, and advance `readings` to their end."""
    for row, (_, within) in zip(rows, _overlapping(spans, (row[:2] for row in rows)), strict=True):
        opening = readings[row.unit]
        for span in within:
            readings[span.unit] += span.until(row.end_ms) - span.until(row.start_ms)
        if within and row.quantity is not None:
            moved = exact_sum(row.quantity, -(row.adjustment or 0.0), row.excluded or 0.0)
            row = row._replace(opening=float(opening), closing=float(opening + decimal(moved)))
        yield row


def report_cells(row: ReportRow, device: str, point: str, companion: str | None) -> dict[str, Any]:
    """Return a row's cells by their public keys. A companion replaces a later key of its name."""
    cells = dict(zip(("start", "end", *ReportRow._fields[2:9]), row, strict=False))
    if companion:
        cells.setdefault(companion, row.companion)
    later = {"excluded": row.excluded, "wrapped": row.wrapped, "device": device, "point": point}
    return cells | {key: value for key, value in later.items() if key not in cells}


def report_keys(companion: str | None) -> list[str]:
    return list(
        report_cells(ReportRow(0, 0, None, None, None, "", 0, None, None), "", "", companion)
    )


def add_up(
    spans: Iterable[Span], periods: Iterable[tuple[int, int]], by: Period
) -> Iterator[tuple[tuple[int, int], list[ReportRow]]]:
    """Yield each period with its rows: one for each unit. The periods must be in time order."""
    # An excluded step is not divided among periods. It is placed just before its new reading.
    placed = (s._replace(start_ms=s.end_ms - 1) if s.kind == "excluded" else s for s in spans)
    ordered = sorted(placed, key=lambda span: (span.start_ms, span.kind != "excluded"))
    for period, within in _overlapping(ordered, periods):
        runs = _runs_of_one_unit(within, period[0])
        edges = [period[0], *(max(run[0].start_ms, period[0]) for run in runs[1:]), period[1]]
        rows = [_row(run, period, (edges[at], edges[at + 1]), by) for at, run in enumerate(runs)]
        yield period, rows


def _runs_of_one_unit(spans: list[Span], start_ms: int) -> list[list[Span]]:
    """Divide the spans of a period where the unit changes.

    A correction of a closed month has that month's unit, which does not change the counter's unit.
    """
    own = (span for span in spans if not span.month)
    runs = [list(run) for _, run in groupby(own, attrgetter("unit"))]
    for span in (span for span in spans if span.month):
        if same := [run for run in runs if run[0].unit == span.unit]:
            same[-1].append(span)
        else:
            runs.insert(0, [span._replace(start_ms=start_ms, end_ms=start_ms + 1)])
    return runs


def _overlapping(
    spans: Sequence[Span], periods: Iterable[tuple[int, int]]
) -> Iterator[tuple[tuple[int, int], list[Span]]]:
    """Yield each period with the spans that overlap it. Both must be in time order."""
    current: list[Span] = []
    position = 0
    for start_ms, end_ms in periods:
        first = position
        while position < len(spans) and spans[position].start_ms < end_ms:
            position += 1
        current = [span for span in (*current, *spans[first:position]) if span.end_ms > start_ms]
        yield (start_ms, end_ms), current


def _row(
    spans: list[Span], period: tuple[int, int], shown: tuple[int, int], by: Period
) -> ReportRow:
    start_ms, end_ms = period
    parts = dict.fromkeys(("measured", "estimated", "adjustment", "excluded"), Decimal(0))
    wraps: list[Decimal] = []
    measured: list[Span] = []
    unit, is_derived = spans[0].unit, any(span.term for span in spans)
    if is_derived and not (spans := of_known_members(spans)):
        return ReportRow(*shown, None, None, None, unit, 0.0, None, None)
    for span in spans:
        kind = span.kind
        if start_ms <= span.start_ms - span.before_ms and span.end_ms + span.after_ms <= end_ms:
            part, opening, closing = decimal(span.quantity), span.opening, span.closing
        else:
            kind = "estimated" if _is_estimate(span, period, by) else kind
            part = span.until(end_ms) - span.until(start_ms)
            opening, closing = span.reading(start_ms), span.reading(end_ms)
        parts[kind] += part
        if (
            kind != "adjustment"
            and not span.term
            and span.has_readings
            and (wrap := _beyond_reading(part, opening, closing))
        ):
            wraps.append(wrap)
        if kind == "measured":
            measured.append(span)
    covered_ms = measured_ms(measured, *period)
    counted, wrapped = parts["measured"] + parts["estimated"], _sum_of_wraps(wraps)
    figures = (counted + parts["adjustment"], parts["estimated"], parts["adjustment"])
    is_known = any(span.kind != "excluded" for span in spans)
    quantity, estimated, adjustment = (float(each) if is_known else None for each in figures)
    coverage = min(round(covered_ms / max(shown[1] - shown[0], 1), _COVERAGE_DECIMALS), 1.0)
    row = ReportRow(*shown, None, None, quantity, unit, coverage, estimated, adjustment)
    if is_derived or not (read := [span for span in spans if span.kind != "adjustment"]):
        return row._replace(excluded=float(parts["excluded"]), wrapped=0.0)
    if not all(span.has_readings for span in read):
        return row._replace(excluded=float(parts["excluded"]), wrapped=float(wrapped))
    opening, closing = (
        read[0].reading(start_ms),
        max(read, key=attrgetter("end_ms")).reading(end_ms),
    )
    # Format 1 has no span for an excluded step. It shows as a difference between two spans.
    excluded = parts["excluded"] - _beyond_reading(
        counted + parts["excluded"] - wrapped, opening, closing
    )
    return row._replace(
        opening=opening, closing=closing, excluded=float(excluded), wrapped=float(wrapped)
    )


def _is_estimate(span: Span, period: tuple[int, int], by: Period) -> bool:
    """Return whether the part of a measured span that lies in a period is only an estimate.

    For example, daily readings measure the consumption of days, but only estimate that of hours.
    """
    low, high = span.start_ms - span.before_ms, span.end_ms + span.after_ms
    length_ms, inside_ms = high - low, min(high, period[1]) - max(low, period[0])
    if span.resolution and inside_ms < _SLIGHT * min(length_ms, USUAL_MS[by]):
        return False
    return length_ms > max(USUAL_MS[by] // 10, QUARTER_MS) and inside_ms / length_ms < _NEARLY_ALL


def _sum_of_wraps(wraps: list[Decimal]) -> Decimal:
    """Add the wraps. A sum within the rounding error of a 64-bit reading as a float is zero."""
    total = sum(wraps, Decimal(0))
    return total if abs(total) > 4 * sum(ulp(float(each)) for each in wraps) else Decimal(0)


def _beyond_reading(quantity: Decimal, opening: float, closing: float) -> Decimal:
    """Return by how much a quantity exceeds the rise of the reading, ignoring rounding errors."""
    rounding = 1e-8 + 1e-13 * max(abs(opening), abs(closing))
    if abs(float(quantity) - (closing - opening)) <= rounding:
        return Decimal(0)
    return quantity - decimal(closing) + decimal(opening)
