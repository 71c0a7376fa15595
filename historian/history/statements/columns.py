"""Works out the figures of a statement's columns, with their marks and their totals.

A point whose unit changed gets a column for each unit, so that nothing is summed across the change.
"""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from math import floor, log10
from typing import NamedTuple

from historian.history.aggregate import aggregate_periods
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.ranges import Range, length_ms, within
from historian.history.statements.scope import Scope
from historian.history.terms import joined_ranges
from historian.model.calculations import PointName
from historian.model.queries import Aggregate, Aggregation, ReportRow
from historian.model.spans import decimal, exact_sum
from historian.model.statements import CellMark, Figure, StatementColumn, rounded

_MAX_DECIMALS = 6
_LEDGER_DECIMALS = 9
_SIGNIFICANT_DIGITS = 5
_CALCULATED_DECIMALS = 3
_COVERAGE_STEP = 1e-6
"""A report rounds its coverage to this."""
_UNKNOWN = Figure(None, ("not covered",))
_AGGREGATE_WORDS = {
    "min": "minimum",
    "max": "maximum",
    "last": "last value",
    "count": "number of values",
    "outside": "time outside the limits",
}


class FilledColumn(NamedTuple):
    column: StatementColumn
    figures: list[Figure]
    """There is one for each row."""


def counter_columns(
    scope: Scope, text: str, counter: CounterPeriod, periods: Sequence[Range]
) -> Iterator[FilledColumn]:
    """Yield the column of a counter, or one for each of its units."""
    totals = counter.total(counter.spans)
    units = _units(row.unit for row in totals) or [scope.column(counter.name).unit]
    for unit in units:
        cells = _CounterCells(scope, counter, unit)
        figures = list(map(cells.figure, counter.rows, periods))
        total = _marked_like_rows(cells.figure(totals, scope.period), figures)
        decimals = _counter_decimals(counter, [each.value for each in figures], total.value)
        key, label = _key(text, unit, units), scope.label(counter.name)
        yield FilledColumn(StatementColumn(key, label, unit, True, decimals, total), figures)


class _CounterCells:
    """Makes the figures of a counter in one unit."""

    def __init__(self, scope: Scope, counter: CounterPeriod, unit: str) -> None:
        self._scope, self._name, self._unit = scope, counter.name, unit
        self._known = counter.known(unit)
        self._unreviewed = joined_ranges(
            (step.start_ms, step.end_ms)
            for step in counter.steps
            if step.kind != "excluded" and not step.reviewed_by
        )

    def figure(self, rows: Sequence[ReportRow], period: Range) -> Figure:
        rows = [row for row in rows if row.unit == self._unit]
        quantities = [row.quantity for row in rows if row.quantity is not None]
        slight_ms = self._scope.slight_ms(self._name, period)
        known_ms = length_ms(within(self._known, *period))
        measured_ms = sum((r.coverage + _COVERAGE_STEP) * (r.end_ms - r.start_ms) for r in rows)
        marks: dict[CellMark, object] = {
            "estimated": known_ms - measured_ms > slight_ms or any(row.estimated for row in rows),
            "adjusted": any(row.adjustment for row in rows),
            "excluded": any(row.excluded for row in rows),
            "not covered": period[1] - period[0] - known_ms > slight_ms or not quantities,
            "uncertain": within(self._unreviewed, *period),
        }
        value = exact_sum(*quantities) if quantities else None
        return Figure(value, tuple(mark for mark, applies in marks.items() if applies))


def aggregate_columns(
    scope: Scope, text: str, name: PointName, agg: Aggregation, periods: Sequence[Range]
) -> tuple[list[FilledColumn], list[tuple[Range, int]]]:
    """Return an aggregate's columns, and each past row that lacks values, with for how long."""
    source = scope.reader, scope.config, *name, agg
    rows = aggregate_periods(*source, periods, scope.now_ms)
    [totals] = aggregate_periods(*source, [scope.period], scope.now_ms)
    no_data_unit = {"count": "", "outside": "s"}.get(agg, scope.column(name).unit)
    units = _units(each.unit for found in (*rows, totals) for each in found) or [no_data_unit]
    label = f"{scope.label(name)}, {_AGGREGATE_WORDS.get(agg, agg)}"
    columns = []
    for unit in units:
        *figures, total = (
            _aggregate_figure([each for each in found if each.unit == unit], scope, name, period)
            for found, period in zip([*rows, totals], [*periods, scope.period], strict=True)
        )
        values = [each.value for each in (*figures, total)]
        decimals = 0 if agg == "outside" else min(needed_decimals(values), _significant(values))
        total = _marked_like_rows(total, figures)
        column = StatementColumn(_key(text, unit, units), label, unit, False, decimals, total)
        columns.append(FilledColumn(column, figures))
    lacking = []
    for found, (low, high) in zip(rows, periods, strict=True):
        passed = low, min(high, scope.now_ms)
        lacking_ms = passed[1] - low - round(sum(each.coverage for each in found) * (high - low))
        if lacking_ms > scope.slight_ms(name, (low, high)):
            lacking.append((passed, lacking_ms))
    return columns, lacking


def _aggregate_figure(
    found: Sequence[Aggregate], scope: Scope, name: PointName, period: Range
) -> Figure:
    """Return one figure. There are several results only for a count or a time, which have a sum."""
    values = [each.value for each in found if each.value is not None]
    if not values or len(values) < len(found):
        return _UNKNOWN
    unknown_ms = (1 - sum(each.coverage for each in found)) * (period[1] - period[0])
    marks: dict[CellMark, bool] = {
        "not covered": unknown_ms > scope.slight_ms(name, period),
        "uncertain": any(each.quality != "good" for each in found),
    }
    return Figure(sum(values), tuple(mark for mark, applies in marks.items() if applies))


def _marked_like_rows(total: Figure, figures: Iterable[Figure]) -> Figure:
    """Mark a total as not covered if one of its rows is, and not for a sum of slight delays."""
    marks: list[CellMark] = [mark for mark in total.marks if mark != "not covered"]
    if total.value is None or any("not covered" in each.marks for each in figures):
        marks.insert(len(marks) - ("uncertain" in marks), "not covered")
    return total._replace(marks=tuple(marks))


def _units(units: Iterable[str]) -> list[str]:
    """Return each unit once, in the order of its last use."""
    return list(dict.fromkeys(reversed(list(units))))[::-1]


def _key(text: str, unit: str, units: Sequence[str]) -> str:
    return text if unit == units[-1] else f"{text} [{unit}]"


def printed_difference(values: Iterable[float | None], total: float, decimals: int) -> Decimal:
    """Return by how much the printed total exceeds the sum of the printed rows."""
    whole, *parts = (rounded(each or 0, decimals) for each in (total, *values))
    return whole - sum(parts)


def _counter_decimals(counter: CounterPeriod, rows: list[float | None], total: float | None) -> int:
    """Return all decimals of a meter, or enough of a calculated counter.

    There are more of them if the rounded rows then add up to the rounded total. A calculated
    counter gets at most one more, and a remark gives any difference that remains.
    """
    values = [*rows, total]
    least, most = needed_decimals(values), _LEDGER_DECIMALS
    if counter.is_calculated:
        least = min(least, max(_significant(values), _CALCULATED_DECIMALS))
        most = least + 1
    choices = range(least, most + 1)
    return next((each for each in choices if not printed_difference(rows, total or 0, each)), least)


def needed_decimals(values: Iterable[float | None]) -> int:
    exponents = (int(decimal(each).as_tuple().exponent) for each in values if each and each % 1)
    return min(-min(exponents, default=0), _MAX_DECIMALS)


def _significant(values: Iterable[float | None]) -> int:
    largest = max((abs(each) for each in values if each), default=1.0)
    return max(_SIGNIFICANT_DIGITS - 1 - floor(log10(largest)), 0)
