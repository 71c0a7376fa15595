"""Calculates everything that an import file adds to the store, without writing to the store.

The rows are sorted on disk and then processed point by point, so memory use stays bounded.
"""

import sqlite3
from calendar import monthrange
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain, islice, pairwise
from math import inf
from statistics import median_low
from typing import Any, NamedTuple

from historian import host
from historian.backfill.importing.counting import AfterLastCollected, CounterImport, GapMismatch
from historian.backfill.importing.table import FileRow, SampleFile
from historian.backfill.staged import PlanWriter
from historian.config.layouts import holds_of
from historian.config.model import Config
from historian.history.points import configured_columns, declared_layout
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.periods import USUAL_MS
from historian.model.samples import ABSENT, OUT_OF_RANGE, Layout, Mark, Poll
from historian.model.times import DAY_MS, HOUR_MS, format_time, to_datetime, to_ms
from historian.model.units import tidy_unit
from historian.pipeline.totals.stage import with_deltas
from historian.store import Reader
from historian.store.database import FOREVER

Advance = Callable[[int], None]

_SPACINGS_MEASURED = 5000
_HOLD_SPACINGS = 1.5
_LEAST_HOLD_MS = 30_000
_LONG_INTERVAL_MS = 900_000
"""A device with such an interval is expected to have one row in each interval."""
_MIN_GAP_MS = 600_000
"""Nothing is imported between two stored samples that are closer together than this."""
_ADVANCE_ROWS = 1000


@dataclass
class RowCounts:
    """How many of a file's rows were imported or left out, and what is stored with the plan."""

    new: int = 0
    present: int = 0
    """Rows at times for which the store already has data."""
    repeated: int = 0
    empty: int = 0
    derived: int = 0
    """Rows of deltas. They are left out, because deltas are calculated again."""
    out_of_range: int = 0
    """Rows outside their point's `valid` range. They are stored as bad samples."""
    notices: int = 0
    versions: list[tuple[str, str, list[int], int]] = field(default_factory=list)
    """For each ledger with replaced spans: device, point, version and the end of those spans."""
    seeds: list[tuple[str, str, Any]] = field(default_factory=list)
    """For each counter: device, point and the state from which collection will continue."""


class _SortedRow(NamedTuple):
    time_ms: int
    line: int
    value: float
    unit: str
    reason: str
    """The reason, if the value is uncertain."""


class Planner:
    """Makes the plan of an import. Call `read`, then `plan`. Both can raise UsageError."""

    def __init__(self, file: SampleFile, reader: Reader, config: Config, now_ms: int) -> None:
        self._file, self._reader, self._config, self._now_ms = file, reader, config, now_ms
        self._db = sqlite3.connect("")  # A temporary file, which is deleted on closing.
        self._db.execute("CREATE TABLE rows (point, time_ms, line, value, unit, reason)")
        self._layouts: dict[Layout, int] = {}
        self._numbers: dict[tuple[str, str], int] = {}
        self.counts = RowCounts()

    def close(self) -> None:
        self._db.close()

    def read(self, advance: Advance) -> int:
        """Check and sort the rows. Return the number of rows that `plan` will process."""
        rows = self._checked(self._file.rows(advance))
        count = self._db.executemany("INSERT INTO rows VALUES (?,?,?,?,?,?)", rows).rowcount
        self._db.execute("CREATE INDEX in_order ON rows (point, time_ms)")
        return count

    def plan(self, writer: PlanWriter, advance: Advance) -> None:
        for layout, number in self._layouts.items():
            try:
                self._plan_point(self._with_hold(layout, number), number, writer, advance)
            except GapMismatch as mismatch:
                raise self._mismatch_error(mismatch, number) from None
        writer.revise("an import", host.user_name())
        writer.finish()

    def _checked(self, rows: Iterator[FileRow]) -> Iterator[tuple[Any, ...]]:
        for row in rows:
            if row.value is None:
                self.counts.empty += 1
            elif row.point.lower().endswith("_delta"):
                self.counts.derived += 1
            elif row.time_ms > self._now_ms:
                when = format_time(row.time_ms, self._config.timezone)
                raise self._file.error_at(row.line, f"{when} is in the future")
            else:
                if (row.device, row.point) not in self._numbers:
                    number = self._layouts.setdefault(self._layout_of(row), len(self._layouts))
                    self._numbers[row.device, row.point] = number
                number = self._numbers[row.device, row.point]
                reason = "" if row.quality == "good" else row.reason or "imported"
                yield number, row.time_ms, row.line, row.value, row.unit, reason

    def _layout_of(self, row: FileRow) -> Layout:
        """Return a layout that holds only the row's point."""
        devices = self._config.devices
        matching = [name for name in devices if name.lower() == row.device.lower()]
        device = matching[0] if len(matching) == 1 else row.device
        if device not in devices:
            what = f'no enabled device is called "{device}"; {suggest(device, devices)}'
            raise self._file.error_at(row.line, what)
        columns = configured_columns(self._reader, devices[device])
        if (column := columns.get(row.point.lower())) is None:
            what = f'{device} has no point "{row.point}"; {suggest(row.point, columns)}'
            raise self._file.error_at(row.line, what)
        if (device, column.name) in self._config.calculations:
            raise self._file.error_at(
                row.line,
                f"{device}.{column.name} is calculated, so it cannot be imported. Import its "
                f"inputs, and then run `historian recalculate {device} --from TIME`",
            )
        return Layout(device, declared_layout(devices[device]).measurement, (column,))

    def _with_hold(self, layout: Layout, number: int) -> Layout:
        """Return the layout with its deltas, and with a hold time that fits the file's spacing."""
        device, column = self._config.devices[layout.device], layout.columns[0]
        if holds_of(device):
            return with_deltas(layout)
        spacings = sorted(islice(self._spacings_ms(number), _SPACINGS_MEASURED))
        interval_ms = round(device.interval_seconds * 1000)
        if column.counting:
            hold_ms = _HOLD_SPACINGS * median_low(spacings or [interval_ms])
            if interval_ms < _LONG_INTERVAL_MS:
                hold_ms = max(hold_ms, 3 * interval_ms)
        else:
            usual_ms = _usual_spacing_ms(spacings, interval_ms)
            # The last row before a gap must weigh no more in a mean than the others.
            regular = (ms for ms in self._spacings_ms(number) if ms <= _HOLD_SPACINGS * usual_ms)
            hold_ms = max(regular, default=usual_ms)
        layout = with_deltas(_holding(layout, max(hold_ms, _LEAST_HOLD_MS)))
        columns = tuple(replace(each, origin="imported") for each in layout.columns)
        return replace(layout, columns=columns)

    def _last_rows(self, layout: Layout, number: int) -> dict[int, Layout]:
        """Return, by time, a layout for each daily or rarer row that has a gap after it.

        Days and months differ in length, so each of these rows needs its own hold time.
        """
        column, found = layout.columns[0], {}
        spacing_ms = round(column.hold_seconds * 1000)
        if column.counting or column.origin != "imported" or spacing_ms < DAY_MS - HOUR_MS:
            return {}
        for time_ms, next_ms in pairwise(chain(self._times_ms(number), [FOREVER])):
            if next_ms - time_ms > spacing_ms:
                due = _next_due(to_datetime(time_ms, self._config.timezone), spacing_ms)
                found[time_ms] = _holding(layout, to_ms(due) - time_ms)
        return found

    def _times_ms(self, number: int) -> Iterator[int]:
        times = self._db.execute(
            "SELECT DISTINCT time_ms FROM rows WHERE point = ? ORDER BY time_ms", (number,)
        )
        return (time_ms for (time_ms,) in times)

    def _spacings_ms(self, number: int) -> Iterator[int]:
        return (late - early for early, late in pairwise(self._times_ms(number)))

    def _plan_point(self, layout: Layout, number: int, out: PlanWriter, advance: Advance) -> None:
        column, counter, last_rows = layout.columns[0], None, self._last_rows(layout, number)
        if column.counting:
            counter = CounterImport(self._reader, self._config, layout, out)
        low, high = self._config.devices[layout.device].valid_range(column.name) or (-inf, inf)
        for row in self._unstored(layout, number, advance):
            if counter and not self._is_unmeasured(counter, layout, row):
                self.counts.present += 1
                continue
            if row.unit and tidy_unit(row.unit).lower() != column.unit.lower():
                what = f"{column.name} is stored in {column.unit or 'no unit'}, not in {row.unit}"
                raise self._file.error_at(row.line, f"{what}; convert the values")
            marks = {0: Mark("uncertain", row.reason)} if row.reason else {}
            value = row.value
            if not low <= value <= high:
                value, marks = ABSENT, {0: Mark("bad", OUT_OF_RANGE)}
                self.counts.out_of_range += 1
            if counter:
                counter.take(row.time_ms, value, marks)
            else:
                out.add(Poll(last_rows.get(row.time_ms, layout), row.time_ms, [value], marks))
            self.counts.new += 1
        if counter:
            self._finish_counter(counter, layout.device, column.name)

    def _finish_counter(self, counter: CounterImport, device: str, point: str) -> None:
        counter.finish()
        self.counts.notices += counter.notices
        if counter.replaced_until_ms is not None:
            self.counts.versions.append((device, point, counter.version, counter.replaced_until_ms))
        if counter.final_state:
            self.counts.seeds.append((device, point, counter.final_state))

    def _is_unmeasured(self, counter: CounterImport, layout: Layout, row: _SortedRow) -> bool:
        try:
            return counter.is_unmeasured(row.time_ms)
        except AfterLastCollected:
            raise self._file.error_at(
                row.line,
                f"this is later than the last collected reading of {layout.columns[0].name}, from "
                f"which the collector will continue. Import it after {layout.device} is read again",
            ) from None

    def _mismatch_error(self, mismatch: GapMismatch, number: int) -> UsageError:
        gap = mismatch.gap
        (line,) = self._db.execute(
            "SELECT line FROM rows WHERE point = ? AND time_ms > ? ORDER BY time_ms",
            (number, gap.start_ms),
        ).fetchone()
        end = format_time(gap.end_ms, self._config.timezone)
        if gap.kind == "excluded" or gap.reviewed_by:
            fault = "a person has decided" if gap.reviewed_by else "is a change of meter"
            what = f"the readings of {gap.point} from here until {end} lie in step {gap.step_id}"
            return self._file.error_at(line, f"{what}, which {fault}. Remove them")
        counted = f"{gap.quantity:.15g} {gap.unit}".strip()
        return self._file.error_at(
            line,
            f"the readings of {gap.point} from here until {end} do not fit a gap in which the "
            f"meter counted {counted}, from {gap.opening:.15g} to {gap.closing:.15g}. Correct or "
            "remove them; `historian adjust` books what the meter missed",
        )

    def _unstored(self, layout: Layout, number: int, advance: Advance) -> Iterator[_SortedRow]:
        """Yield the point's rows in time order, without repeats and rows among stored samples."""
        first_ms, last_ms = self._db.execute(
            "SELECT min(time_ms), max(time_ms) FROM rows WHERE point = ?", (number,)
        ).fetchone()
        runs = self._stored(layout, first_ms - _MIN_GAP_MS, last_ms + _MIN_GAP_MS)
        run, last = next(runs), None
        rows = self._db.execute(
            "SELECT time_ms, line, value, unit, reason FROM rows WHERE point = ? ORDER BY time_ms",
            (number,),
        )
        for count, row in enumerate(map(_SortedRow._make, rows), 1):
            if count % _ADVANCE_ROWS == 0:
                advance(_ADVANCE_ROWS)
            while row.time_ms > run[1]:
                run = next(runs)
            if last and last.time_ms == row.time_ms:
                if last.value != row.value:
                    what = f"line {last.line} has another value for this point and time"
                    raise self._file.error_at(row.line, what)
                self.counts.repeated += 1
            elif row.time_ms >= run[0]:
                self.counts.present += 1
            else:
                yield row
            last = row

    def _stored(self, layout: Layout, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """Yield the first and last time of each run of stored samples, including pruned ones."""
        low = high = -FOREVER
        for hour in self._reader.summaries(layout.device, layout.columns[0].name, start_ms, end_ms):
            if hour.first_ms is not None and hour.last_ms is not None:
                if hour.first_ms - high > _MIN_GAP_MS:
                    yield low, high
                    low = hour.first_ms
                high = max(high, hour.last_ms)
        yield low, high
        yield FOREVER, FOREVER


def _holding(layout: Layout, hold_ms: float) -> Layout:
    return replace(layout, columns=(replace(layout.columns[0], hold_seconds=hold_ms / 1000),))


def _usual_spacing_ms(spacings: list[int], interval_ms: int) -> int:
    """Return the usual time between two rows, from the sorted spacings and the device's interval.

    Rows that are rarer than the interval need two similar spacings if the interval is long. One
    spacing alone may be a gap.
    """
    usual_ms = median_low(spacings or [interval_ms])
    if usual_ms > _HOLD_SPACINGS * DAY_MS and spacings:
        # A file of daily values may have more gaps than consecutive days.
        usual_ms = max(spacings[(len(spacings) - 1) // 4], DAY_MS)
    similar = sum(ms <= _HOLD_SPACINGS * usual_ms for ms in spacings)
    if interval_ms >= _LONG_INTERVAL_MS and similar < 2:
        return min(usual_ms, interval_ms)
    return usual_ms


def _next_due(local: datetime, spacing_ms: int) -> datetime:
    """Return the same local time in the month or on the day in which the next row is due."""
    months, days = round(spacing_ms / USUAL_MS["month"]), round(spacing_ms / DAY_MS)
    if days > 28 and abs(spacing_ms - months * USUAL_MS["month"]) < 2 * DAY_MS:
        year, month = divmod(local.year * 12 + local.month - 1 + months, 12)
        return local.replace(year, month + 1, min(local.day, monthrange(year, month + 1)[1]))
    return local + timedelta(days=days)
