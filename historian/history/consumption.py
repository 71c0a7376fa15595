"""Keeps the sums of the `consumption` rows equal to the report.

There is one mechanism, whatever has changed. For a stretch of time that may be out of date, the
rows that were written are compared with the report, and each difference is written as a further
row. A period gets its first row when it is settled.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.history.periods import Calendar, Period
from historian.history.report import ReportRow, add_up
from historian.model.batch import Changes
from historian.model.events import CONSUMPTION, EARLIER_UNITS, Row
from historian.model.spans import decimal
from historian.model.times import HOUR_MS
from historian.store import Reader
from historian.store.database import FOREVER

_PREFIX = "consumption/"
_FIELDS = ("quantity", "coverage", "estimated")
_PERIODS: tuple[Period, ...] = ("hour", "day", "month")

_Name = tuple[str, str]
"""A device and a point."""
_Range = tuple[int, int]


class _Progress(NamedTuple):
    """The rows equal the ledger up to the span `last_id`, except in the range `stale`."""

    calendar: str = ""
    last_id: int = 0
    settled_ms: int = -FOREVER
    stale: _Range | None = None

    @classmethod
    def from_json(cls, saved: Any) -> "_Progress":
        if not saved:
            return cls()
        stale = saved["stale"] and tuple(saved["stale"])
        return cls(saved["calendar"], saved["last_id"], saved["settled_ms"], stale)

    def to_json(self) -> dict[str, Any]:
        marks = {"last_id": self.last_id, "settled_ms": self.settled_ms}
        return {"calendar": self.calendar, **marks, "stale": self.stale}

    def with_stale(self, *ranges: _Range | None) -> "_Progress":
        known = [each for each in (self.stale, *ranges) if each and each[0] < each[1]]
        starts, ends = zip(*known, strict=True) if known else ((), ())
        return self._replace(stale=(min(starts), max(ends)) if known else None)


class Consumption:
    """Reads only what is committed. Its state goes into the same `Changes` as its rows."""

    def __init__(self, states: Mapping[str, Any]) -> None:
        self._progress = {
            key: _Progress.from_json(saved)
            for key, saved in states.items()
            if key.startswith(_PREFIX)
        }
        self._due: dict[_Name, bool] = {}
        """The counters that have work, in order. True where the ledger must be looked at again."""

    def note(self, counters: Iterable[_Name]) -> None:
        """For these, the ledger, the configuration or the hour has changed."""
        self._due.update(dict.fromkeys(counters, True))

    def step(self, reader: Reader, config: Config, now_ms: int, changes: Changes) -> bool:
        """Compare a month at most, for the first counter that is due. False if none is ready."""
        if not self._due:
            return False
        name, is_noted = next(iter(self._due.items()))
        key, calendar = _key(name), Calendar(config.timezone, config.day_starts)
        before = progress = self._progress.get(key, _Progress())
        if is_noted and key not in changes.states:  # Otherwise its last rows are not yet stored.
            progress, is_noted = _look(reader, config, now_ms, name, progress), False
        if progress.stale:
            start_ms, end_ms = progress.stale
            until_ms = min(calendar.period_at("month", start_ms)[1], end_ms)
            for by in _PERIODS:
                periods = list(calendar.periods(by, start_ms, until_ms))
                changes.rows += _differences(reader, name, by, periods, progress.settled_ms)
            progress = progress._replace(stale=None).with_stale((until_ms, end_ms))
        if progress != before:
            self._save(name, progress, changes)
        del self._due[name]
        if is_noted or progress.stale:
            self._due[name] = is_noted
        return not is_noted

    def adopt(self, reader: Reader, config: Config, rows: Iterable[Row], changes: Changes) -> None:
        """Store rows that an output has and the store lacks, as after a restore, and compare again.

        Rows from before the ledger begins are left alone. `changes` must hold no rows yet, and be
        committed before the next step.
        """
        calendar = Calendar(config.timezone, config.day_starts)
        for row in rows:
            name, time_ms = (row.tags["device"], row.tags["point"]), row.time_ns // 10**6
            by = next((each for each in _PERIODS if each == row.tags["period"]), None)
            extent = reader.ledger_extent(*name)
            if not (by and extent) or time_ms < calendar.period_at(by, extent[0])[0]:
                continue
            tags = _tags(name, by)
            stored = reader.series(row.measurement, tags, time_ms, time_ms + 1)
            if all(each.time_ns != row.time_ns for each in stored):
                changes.rows.append(Row(row.measurement, row.time_ns, tags, row.fields))
                progress = self._progress.get(_key(name), _Progress())
                self._save(name, progress.with_stale((time_ms, time_ms + 1)), changes)
                self.note([name])

    def _save(self, name: _Name, progress: _Progress, changes: Changes) -> None:
        self._progress[_key(name)], changes.states[_key(name)] = progress, progress.to_json()


def _look(reader: Reader, config: Config, now_ms: int, name: _Name, old: _Progress) -> _Progress:
    """Add what may be out of date since the last look."""
    if (extent := reader.ledger_extent(*name)) is None:
        return old
    is_ended = name[0] not in config.devices and name[0] not in config.broken_devices
    settled_ms = FOREVER if is_ended else max(min(extent[1], now_ms), now_ms - HOUR_MS)
    calendar = f"{config.timezone} {config.day_starts}"
    changed = reader.ledger_changes(*name, old.last_id)
    new = _Progress(calendar, changed.last_id if changed else old.last_id, settled_ms, old.stale)
    if calendar != old.calendar:
        written = (reader.series_extent(CONSUMPTION, _tags(name, by)) for by in _PERIODS)
        return new.with_stale(extent, *written)
    since_ms = max(min(old.settled_ms, extent[1] - 1), extent[0])
    settled = (since_ms, min(settled_ms, extent[1])) if settled_ms > old.settled_ms else None
    return new.with_stale(changed and changed[1:], settled)


def _differences(
    reader: Reader, name: _Name, by: Period, periods: list[_Range], settled_ms: int
) -> Iterator[Row]:
    """The rows that make the sums of these periods equal to the report."""
    tags, window = _tags(name, by), (periods[0][0], periods[-1][1])
    written: dict[tuple[str, int], list[Row]] = defaultdict(list)
    for measurement in (CONSUMPTION, EARLIER_UNITS):
        for row in reader.series(measurement, tags, *window):
            written[measurement, row.time_ns // 10**6].append(row)
    periods = [
        each for each in periods if each[1] <= settled_ms or (CONSUMPTION, each[0]) in written
    ]
    spans = reader.spans(*name, periods[0][0], periods[-1][1]) if periods else []
    wanted: dict[tuple[str, int], dict[str, Any]] = {}
    for period, rows in add_up(spans, periods if spans else (), by):
        known = [row for row in rows if row.quantity is not None]
        for part in known[:-1]:
            wanted[EARLIER_UNITS, part.start_ms] = _figures(part, period) | {"unit": part.unit}
        if known:
            wanted[CONSUMPTION, period[0]] = _figures(known[-1], period)
    for key in sorted(wanted.keys() | written.keys()):
        measurement, start_ms = key
        earlier, fields = written.get(key, []), dict(wanted.get(key, {}))
        for field in _FIELDS:
            so_far = sum((decimal(float(row.fields.get(field, 0))) for row in earlier), Decimal(0))
            fields[field] = _without_rounding(decimal(fields.get(field, 0.0)), so_far)
        if not earlier or any(fields[field] for field in _FIELDS):
            time_ns = earlier[-1].time_ns + 1 if earlier else start_ms * 10**6
            yield Row(measurement, time_ns, tags, fields)


def _figures(row: ReportRow, period: _Range) -> dict[str, Any]:
    coverage = round(row.coverage * (row.end_ms - row.start_ms) / (period[1] - period[0]), 6)
    return {"quantity": row.quantity, "coverage": coverage, "estimated": row.estimated}


def _without_rounding(wanted: Decimal, so_far: Decimal) -> float:
    """The difference, unless the two are the same floating-point number."""
    return 0.0 if float(wanted) == float(so_far) else float(wanted - so_far)


def _key(name: _Name) -> str:
    return _PREFIX + "/".join(name)


def _tags(name: _Name, by: Period) -> dict[str, str]:
    return {"device": name[0], "point": name[1], "period": by}
