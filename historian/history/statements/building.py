"""Chooses the period and the rows of a statement, and puts its parts together."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal

from historian.config.model import Config, StatementConfig
from historian.history.billed import BilledLedger
from historian.history.points import check_names, find_counter
from historian.history.statements import words
from historian.history.statements.columns import (
    FilledColumn,
    aggregate_columns,
    counter_columns,
    printed_difference,
)
from historian.history.statements.event_remarks import changes_after_closing, event_remarks
from historian.history.statements.inputs import with_inputs
from historian.history.statements.ledger_remarks import ledger_remarks
from historian.history.statements.ledgers import CounterPeriod
from historian.history.statements.meters import meter_readings
from historian.history.statements.missing import missing
from historian.history.statements.ranges import Range
from historian.history.statements.remarks import merged
from historian.history.statements.scope import Scope
from historian.model.calculations import PointName
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.periods import Calendar, Period
from historian.model.queries import parse_range
from historian.model.statements import MeterReadings, Remark, Statement, StatementRow
from historian.model.times import DAY_MS
from historian.store import Reader

MAX_ROWS = 10_000
"""It allows a year by hour."""
_USUAL_PERIODS: dict[str, Period] = {"hour": "day", "day": "month", "month": "year"}


def typed_statement(
    reader: Reader, config: Config, name: str, start: str | None, end: str | None, now_ms: int
) -> Statement:
    """Return a statement for the times that the user typed as `--from` and `--to`.

    Without `--to`, it ends with the present row. Without `--from`, it begins with the day, week or
    month in which it ends. Without both, it covers the last such period that has ended.
    """
    configured, calendar = _configured(config, name), BilledLedger(reader, config).calendar
    start_ms, end_ms = parse_range(start, end, calendar, now_ms)
    whole = configured.every or _USUAL_PERIODS[configured.by]
    if start_ms is None:
        if end_ms is None:
            end_ms = _start_of(calendar, "month" if whole == "year" else whole, now_ms)
        start_ms = _start_of(calendar, whole, end_ms - 1)
    elif end_ms is None:
        if start_ms > now_ms:
            raise UsageError("--from is in the future. Give an earlier time, or add --to.")
        end_ms = calendar.period_at(configured.by, now_ms)[1]
    return build_statement(reader, config, name, start_ms, end_ms, now_ms)


def _start_of(calendar: Calendar, period: Period | Literal["week"], time_ms: int) -> int:
    if period == "week":
        return next(calendar.edges(7 * DAY_MS, time_ms))
    return calendar.period_at(period, time_ms)[0]


def _configured(config: Config, name: str) -> StatementConfig:
    if name in config.statements:
        return config.statements[name]
    if not config.statements:
        raise UsageError(f"{config.path} has no statement. Add a table [statements.NAME] to it.")
    raise UsageError(f'There is no statement "{name}"; {suggest(name, config.statements)}')


def build_statement(
    reader: Reader, config: Config, name: str, start_ms: int, end_ms: int, now_ms: int
) -> Statement:
    """Return the content of a configured statement. Raise a UsageError if it cannot be made."""
    configured, scope = _configured(config, name), Scope(reader, config, (start_ms, end_ms), now_ms)
    periods = _periods(scope, configured.by)
    filled: list[FilledColumn] = []
    counters: dict[PointName, CounterPeriod] = {}
    meters: list[MeterReadings] = []
    aggregated: dict[PointName, list[tuple[Range, int]]] = {}
    remarks: list[Remark] = []
    for column in configured.columns:
        if column.agg:
            point = column.device, column.point
            check_names(reader, config, column.device, [column.point])
            columns, lacking = aggregate_columns(scope, column.text, point, column.agg, periods)
            aggregated.setdefault(point, lacking)
        else:
            point = column.device, find_counter(reader, config, column.device, column.point).name
            counters[point] = CounterPeriod(scope, point, periods, configured.by)
            columns = list(counter_columns(scope, column.text, counters[point], periods))
            meters += meter_readings(scope, counters[point], [each.column for each in columns])
            remarks += (each for one in columns for each in _beyond_rows(scope, one))
        filled += columns
    shown = list(counters)
    inputs = with_inputs(scope, shown, aggregated)
    counters |= {each: CounterPeriod(scope, each) for each in inputs.counters[len(shown) :]}
    for point, counter in counters.items():
        members = [counters[each] for each in with_inputs(scope, [point]).counters[1:]]
        remarks += ledger_remarks(scope, counter, members, point in shown)
    remarks += (_without_values(scope, *each) for each in aggregated.items() if each[1])
    remarks += event_remarks(scope, dict.fromkeys([*inputs.counters, *inputs.sampled]), counters)
    remarks += changes_after_closing(scope, aggregated)
    return Statement(
        name=name,
        title=configured.title,
        site=config.site,
        timezone=scope.calendar.zone,
        day_starts=scope.calendar.day_starts,
        start_ms=start_ms,
        end_ms=end_ms,
        by=configured.by,
        made_ms=now_ms,
        columns=[each.column for each in filled],
        rows=[
            StatementRow(*period, [each.figures[position] for each in filled])
            for position, period in enumerate(periods)
        ],
        meters=meters,
        remarks=merged(remarks),
        seals=scope.seals,
        is_sealed=not (scope.open_parts() or any(map(scope.open_parts, shown))),
        missing=missing(scope, counters, shown, list(aggregated)),
    )


def _periods(scope: Scope, by: Period) -> list[Range]:
    """Return the range of each row. The first and the last are cut to the statement's period."""
    whole = list(islice(scope.ledger.calendar.periods(by, *scope.period), MAX_ROWS + 1))
    if len(whole) > MAX_ROWS:
        raise UsageError(
            f"A statement has at most {MAX_ROWS:,} rows, and this range has more {by}s than that. "
            "Give a shorter range."
        )
    return [(max(low, scope.start_ms), min(high, scope.end_ms)) for low, high in whole]


def _beyond_rows(scope: Scope, filled: FilledColumn) -> Iterator[Remark]:
    """Yield a remark if a calculated counter's total is not the sum of its printed rows."""
    column, values = filled.column, [each.value for each in filled.figures]
    if rest := printed_difference(values, column.total.value or 0, column.decimals):
        cause = (
            "A row is unknown if one of its meters is unknown, but the total includes what the "
            "other meters counted."
            if None in values
            else "The figures are rounded."
        )
        text = f"The total differs from the sum of the rows by {rest:+f} {column.unit}".strip()
        yield Remark(*scope.period, column.label, f"{text}. {cause}")


def _without_values(scope: Scope, point: PointName, lacking: list[tuple[Range, int]]) -> Remark:
    text = (
        f"There are no values for {words.duration(sum(each for _, each in lacking))} of this time. "
        "The figures are made from the other values."
    )
    return Remark(lacking[0][0][0], lacking[-1][0][1], scope.label(point), text)
