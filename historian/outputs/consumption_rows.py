"""Keeps the sums of the `consumption` and `historian_by_…` rows equal to the report.

Every kind of change is handled in the same way. For a time range that may be out of date, the rows
already written are compared with the report, and each difference is written as another row. A
period gets its first row when it is settled: it has ended, and a reading or one hour has followed.
`historian_by_month` also includes the settled days of the current month.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import filterfalse
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.report import add_up
from historian.model.batch import Changes
from historian.model.events import BY_PERIOD, CONSUMPTION, UNIT_TAG, Row
from historian.model.periods import Period
from historian.model.queries import ReportRow
from historian.model.spans import decimal
from historian.model.states import CONSUMPTION_PROGRESS, States
from historian.model.times import DAY_MS, HOUR_MS
from historian.store.database import FOREVER

_FIELDS = ("quantity", "coverage", "estimated")
_PERIODS: tuple[Period, ...] = ("hour", "day", "month")

_Name = tuple[str, str]
"""A device and a point."""
_Range = tuple[int, int]
_Figures = dict[int, list[dict[str, Any]]]
"""For the start of each period, the parts that its rows must add up to."""


class _Progress(NamedTuple):
    """The rows equal the ledger up to the span `last_id`, except in the range `stale`."""

    calendar: str = ""
    last_id: int = 0
    settled_ms: int = -FOREVER
    stale: _Range | None = None
    units: tuple[str, ...] = ()
    """The units for which rows have been written."""
    seals: int = 0
    """The length of the chain of seals."""

    @classmethod
    def from_json(cls, saved: Any) -> "_Progress":
        if not saved:
            return cls()
        stale = saved["stale"] and tuple(saved["stale"])
        units, seals = tuple(saved.get("units", ())), saved.get("seals", 0)
        return cls(saved["calendar"], saved["last_id"], saved["settled_ms"], stale, units, seals)

    def to_json(self) -> dict[str, Any]:
        marks = {"last_id": self.last_id, "settled_ms": self.settled_ms, "seals": self.seals}
        return {"calendar": self.calendar, **marks, "stale": self.stale, "units": self.units}

    def with_units_of(self, rows: Iterable[Row]) -> "_Progress":
        units = {row.tags[UNIT_TAG] for row in rows if UNIT_TAG in row.tags}
        return self._replace(units=tuple(sorted(units.union(self.units))))

    def with_stale(self, *ranges: _Range | None) -> "_Progress":
        known = [each for each in (self.stale, *ranges) if each and each[0] < each[1]]
        starts, ends = zip(*known, strict=True) if known else ((), ())
        return self._replace(stale=(min(starts), max(ends)) if known else None)


_Result = tuple[list[Row], _Progress]


class Consumption:
    """Writes the rows. It reads only committed data, and saves its state with its rows."""

    def __init__(self, states: States) -> None:
        self._progress = {
            name: _Progress.from_json(saved)
            for name, saved in CONSUMPTION_PROGRESS.entries(states).items()
        }
        self._due: dict[_Name, bool] = {}
        """The counters that have work, in order. True if the ledger must be read again."""
        self._begun: tuple[_Name, Iterator[_Result | None]] | None = None

    def note(self, counters: Iterable[_Name]) -> None:
        """Schedule counters for which the ledger, the configuration or the hour has changed."""
        self._due.update(dict.fromkeys(counters, True))

    def step(
        self,
        ledger: BilledLedger,
        config: Config,
        now_ms: int,
        changes: Changes,
        is_changing: Callable[[_Name], bool] = lambda name: False,
    ) -> bool:
        """Compare about one day of the first due counter. Return False if none is ready.

        A counter waits while its ledger `is_changing`, so that each row is written only once.
        """
        if self._begun is None:
            if (name := next(filterfalse(is_changing, self._due), None)) is None:
                return False
            progress = self._progress.get(name, _Progress())
            # While its state waits for a commit, its last rows are not yet stored either.
            if self._due[name] and not CONSUMPTION_PROGRESS.is_changed(changes, *name):
                progress = _find_stale(ledger, config, now_ms, name, progress)
                self._due[name] = False
            self._begun = name, _compare_month(ledger, name, progress)
        name, steps = self._begun
        # If the step fails, the counter is compared again from the start.
        is_noted, self._due[name], self._begun = self._due[name], True, None
        if (result := next(steps)) is None:
            self._due[name], self._begun = is_noted, (name, steps)
            return True
        rows, progress = result
        changes.rows += rows
        if progress != self._progress.get(name, _Progress()):
            self._save(name, progress, changes)
        del self._due[name]
        if is_noted or progress.stale:
            self._due[name] = is_noted
        return not (is_noted and CONSUMPTION_PROGRESS.is_changed(changes, *name))

    def adopt(self, ledger: BilledLedger, rows: Iterable[Row], changes: Changes) -> None:
        """Store rows that an output has and the store lacks, as after a restore, and compare again.

        Rows from before the ledger begins are ignored. `changes` must hold no rows yet, and be
        committed before the next step.
        """
        if self._begun:
            self._due[self._begun[0]], self._begun = True, None
        for row in rows:
            name, time_ms = (row.tags["device"], row.tags["point"]), row.time_ns // 10**6
            by, tags = series_of(row) or (None, {})
            extent = ledger.extent(*name)
            if not (by and extent) or time_ms < ledger.calendar.period_at(by, extent[0])[0]:
                continue
            stored = ledger.reader.series(row.measurement, tags, time_ms, time_ms + 1)
            if all(each.time_ns != row.time_ns for each in stored):
                changes.rows.append(Row(row.measurement, row.time_ns, tags, row.fields))
                progress = self._progress.get(name, _Progress()).with_units_of(changes.rows[-1:])
                self._save(name, progress.with_stale((time_ms, time_ms + 1)), changes)
                self.note([name])

    def _save(self, name: _Name, progress: _Progress, changes: Changes) -> None:
        self._progress[name] = progress
        CONSUMPTION_PROGRESS.save(changes, progress.to_json(), *name)


def _find_stale(
    ledger: BilledLedger, config: Config, now_ms: int, name: _Name, old: _Progress
) -> _Progress:
    """Return the progress, with every range marked stale that may have changed since `old`."""
    reader = ledger.reader
    if (extent := ledger.extent(*name)) is None:
        return old
    is_ended = name[0] not in config.devices and name[0] not in config.broken_devices
    settled_ms = FOREVER if is_ended else max(min(extent[1], now_ms), now_ms - HOUR_MS)
    calendar = f"{config.timezone} {config.day_starts}"
    changed = reader.ledger_changes(*name, old.last_id)
    last_id = changed.last_id if changed else old.last_id
    new = old._replace(calendar=calendar, last_id=last_id, settled_ms=settled_ms)
    # A reopened month may get other days, and that also changes the days next to it.
    sealed = ((each.start_ms - DAY_MS, each.end_ms + DAY_MS) for each in ledger.chain[old.seals :])
    new = new._replace(seals=len(ledger.chain)).with_stale(*sealed)
    if calendar != old.calendar:
        written = (reader.series_extent(CONSUMPTION, _tags(name, by)) for by in _PERIODS)
        months = (
            reader.series_extent(BY_PERIOD["month"], _unit_tags(name, unit)) for unit in old.units
        )
        return new.with_stale(extent, *written, *months)
    since_ms = max(min(old.settled_ms, extent[1] - 1), extent[0])
    settled = (since_ms, min(settled_ms, extent[1])) if settled_ms > old.settled_ms else None
    return new.with_stale(changed and changed[1:], settled)


def _compare_month(
    ledger: BilledLedger, name: _Name, progress: _Progress
) -> Iterator[_Result | None]:
    """Compare the first stale month. Yield None at pauses, and then its rows and the progress."""
    rows: list[Row] = []
    calendar = ledger.calendar
    if progress.stale:
        start_ms, end_ms = progress.stale
        until_ms = min(calendar.period_at("month", start_ms)[1], end_ms)
        for by in _PERIODS:
            periods = list(calendar.periods(by, start_ms, until_ms))
            rows += yield from _compare(ledger, name, by, periods, progress)
            progress = progress.with_units_of(rows)
        progress = progress._replace(stale=None).with_stale((until_ms, end_ms))
    yield rows, progress


def _compare(
    ledger: BilledLedger,
    name: _Name,
    by: Period,
    periods: list[_Range],
    progress: _Progress,
) -> Generator[None, None, list[Row]]:
    """Return the rows that make the sums of these periods equal to the report. Yield at pauses."""
    assert progress.stale
    reader, calendar = ledger.reader, ledger.calendar
    window, settled_ms = (periods[0][0], periods[-1][1]), progress.settled_ms
    written = reader.series(CONSUMPTION, _tags(name, by), *window)
    starts = {row.time_ns // 10**6 for row in written}
    settled = [each for each in periods if each[1] <= settled_ms or each[0] in starts]
    found = yield from _report(ledger, name, by, settled)
    last = {period[0]: [_figures(rows[-1], period)] for period, rows in found}
    new = list(_differences(CONSUMPTION, _tags(name, by), written, last))
    if by == "month" and not settled and window[0] < settled_ms:
        days_end_ms = calendar.period_at("day", settled_ms)[0]
        if progress.stale[0] >= days_end_ms > window[0]:
            return new  # Only the current day has changed.
        days = [(window[0], days_end_ms)] if days_end_ms > window[0] else []
        found = yield from _report(ledger, name, by, days)
    by_unit: dict[str, _Figures] = {unit: {} for unit in progress.units}
    for period, rows in found:
        for row in rows:
            unit = _unit_tags(name, row.unit)[UNIT_TAG]
            parts = by_unit.setdefault(unit, {}).setdefault(period[0], [])
            parts.append(_figures(row, window if by == "month" else period))
    for unit, wanted in by_unit.items():
        tags = _unit_tags(name, unit)
        written = reader.series(BY_PERIOD[by], tags, *window)
        new += _differences(BY_PERIOD[by], tags, written, wanted)
    return new


def _report(
    ledger: BilledLedger, name: _Name, by: Period, periods: list[_Range]
) -> Generator[None, None, list[tuple[_Range, list[ReportRow]]]]:
    """Return the periods with a known quantity, and a row for each unit. Yield after each day."""
    if not (periods and ledger.may_have_spans(*name, periods[0][0], periods[-1][1])):
        return []
    found, count = [], 24 if by == "hour" else 1
    for group in (periods[at : at + count] for at in range(0, len(periods), count)):
        window, spans = (group[0][0], group[-1][1]), []
        parts = ledger.spans_in_parts(*name, *window)
        for part in [ledger.spans(*name, *window)] if by == "hour" else parts:
            spans += part
            yield
        for period, rows in add_up(spans, group if spans else (), by):
            if known := [row for row in rows if row.quantity is not None]:
                found.append((period, known))
    return found


def _differences(
    measurement: str, tags: Mapping[str, str], rows: list[Row], wanted: _Figures
) -> Iterator[Row]:
    """Yield the rows to add to the `rows` of one series, so that the sums equal `wanted`."""
    written: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        written[row.time_ns // 10**6].append(row)
    for start_ms in sorted(wanted.keys() | written.keys()):
        earlier, parts = written[start_ms], wanted.get(start_ms, [])
        fields = {
            field: _without_rounding(
                _sum(part[field] for part in parts),
                _sum(row.fields.get(field, 0) for row in earlier),
            )
            for field in _FIELDS
        }
        if not earlier or any(fields.values()):
            time_ns = earlier[-1].time_ns + 1 if earlier else start_ms * 10**6
            yield Row(measurement, time_ns, tags, fields)


def _sum(numbers: Iterable[float | str]) -> Decimal:
    return sum((decimal(float(each)) for each in numbers), Decimal(0))


def _figures(row: ReportRow, period: _Range) -> dict[str, Any]:
    coverage = round(row.coverage * (row.end_ms - row.start_ms) / (period[1] - period[0]), 6)
    return {"quantity": row.quantity, "coverage": coverage, "estimated": row.estimated}


def _without_rounding(wanted: Decimal, so_far: Decimal) -> float:
    """Return the difference, or 0 if the two are the same floating-point number."""
    return 0.0 if float(wanted) == float(so_far) else float(wanted - so_far)


def _tags(name: _Name, by: Period) -> dict[str, str]:
    return {"device": name[0], "point": name[1], "period": by}


def _unit_tags(name: _Name, unit: str) -> dict[str, str]:
    # A tag cannot contain every backslash, and it must read back from InfluxDB as it is stored.
    unit = unit.replace("\\", "\N{FULLWIDTH REVERSE SOLIDUS}")
    return {"device": name[0], "point": name[1], UNIT_TAG: unit}


def series_of(row: Row) -> tuple[Period, dict[str, str]] | None:
    """Return the kind of period and the stored tags of a row that an output has read back.

    Return None if this module would not write such a row.
    """
    name = (row.tags.get("device", ""), row.tags.get("point", ""))
    for by in _PERIODS:
        by_unit = _unit_tags(name, row.tags.get(UNIT_TAG, ""))
        tags = {CONSUMPTION: _tags(name, by), BY_PERIOD[by]: by_unit}.get(row.measurement)
        if tags and {key: each for key, each in tags.items() if each} == row.tags:
            return by, tags
    return None
