"""Calculates everything that an import file adds to the store, without writing to the store.

The rows are sorted on disk and then processed point by point, so memory use stays bounded.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from historian import host
from historian.backfill.importing.counting import AfterLastCollected, CounterImport, GapMismatch
from historian.backfill.importing.mistakes import Steps, without_spikes
from historian.backfill.importing.quantities import (
    Quantity,
    QuantityFault,
    QuantityImport,
    are_month_ends,
    as_whole_months,
    shown_edge,
    with_intervals,
)
from historian.backfill.importing.rows import FileRow, ImportFile
from historian.backfill.importing.sorting import PointRows, SortedRow, SortedRows
from historian.backfill.importing.spacing import rows_before_gaps, with_hold
from historian.backfill.importing.units import Conversion
from historian.backfill.staged import PlanWriter
from historian.config.model import Config
from historian.files.table_file import Advance
from historian.history.points import configured_columns, declared_layout
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.samples import ABSENT, OUT_OF_RANGE, Layout, Mark, Poll
from historian.model.times import format_time
from historian.model.units import tidy_unit
from historian.store import Reader
from historian.store.database import FOREVER

_MIN_GAP_MS = 600_000
"""Nothing is imported between two stored samples that are closer together than this."""
_ADVANCE_ROWS = 1000
_PRESENT = "the store already has data for those times"


@dataclass
class RowCounts:
    """How many of a file's rows were imported or left out, and what is stored with the plan."""

    new: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    """The number of rows that were left out, by the reason."""
    notes: list[str] = field(default_factory=list)
    out_of_range: int = 0
    """Rows outside their point's `valid` range. They are stored as bad samples."""
    notices: int = 0
    versions: list[tuple[str, str, list[int], int]] = field(default_factory=list)
    """For each ledger with replaced spans: device, point, version and the end of those spans."""
    seeds: list[tuple[str, str, Any]] = field(default_factory=list)
    """For each counter: device, point and the state from which collection will continue."""


class Choices(NamedTuple):
    """What the user has said about the values of a file."""

    quantities: bool = False
    edge: str = ""
    """Whether a row's only time is the "start" or the "end" of its interval."""
    force: bool = False
    """True if values that look like the other kind are imported."""


class Planner:
    """Makes the plan of an import. Call `read`, then `plan`. Both can raise UsageError."""

    def __init__(
        self, file: ImportFile, reader: Reader, config: Config, now_ms: int, choices: Choices
    ) -> None:
        self._are_quantities, self._edge, self._is_forced = choices
        self._file, self._reader, self._config, self._now_ms = file, reader, config, now_ms
        self._rows = SortedRows()
        self._layouts: dict[Layout, int] = {}
        self._conversions: dict[Layout, Conversion] = {}
        self._edges = defaultdict[str, set[str]](set)
        """For each point, what its rows say about their times."""
        self.counts = RowCounts()

    def close(self) -> None:
        self._rows.close()

    def read(self, advance: Advance) -> int:
        """Check and sort the rows. Return the number of rows that `plan` will process."""
        return self._rows.fill(self._checked(self._file.rows(advance)))

    def plan(self, writer: PlanWriter, advance: Advance) -> None:
        self.counts.notes += self._file.notes
        for layout, number in self._layouts.items():
            self.counts.notes += self._conversions[layout].notes()
            rows = self._rows.of_point(number)
            self._check_kind(layout, rows)
            held = with_hold(layout, rows, self._config)
            try:
                if self._are_quantities:
                    self._plan_quantities(held, rows, writer, advance)
                else:
                    self._plan_point(held, rows, writer, advance)
            except GapMismatch as mismatch:
                raise self._mismatch_error(mismatch, rows) from None
            except QuantityFault as fault:
                raise self._file.error_at(fault.line, str(fault)) from None
        writer.revise("an import", host.user_name())
        writer.finish()

    def _checked(self, rows: Iterator[FileRow]) -> Iterator[tuple[Any, ...]]:
        points: dict[tuple[str, str], tuple[int, bool, Conversion]] = {}
        for row in rows:
            if row.value is None:
                self.counts.left_out["no value"] += 1
                continue
            if row.point.lower().endswith("_delta") and self._file.is_own_format:
                self.counts.left_out["deltas are calculated from the readings"] += 1
                continue
            if (row.device, row.point) not in points:
                points[row.device, row.point] = self._add_point(row)
            number, is_counter, conversion = points[row.device, row.point]
            time_ms, start_ms, value, unit = row.time_ms, None, row.value, row.unit
            if is_counter and row.end_ms is not None:
                start_ms, time_ms = time_ms, row.end_ms
            if (row.time_ms if self._are_quantities else time_ms) > self._now_ms:
                when = format_time(time_ms, self._config.timezone)
                raise self._file.error_at(row.line, f"{when} is in the future")
            if self._are_quantities or not self._file.is_own_format:
                try:
                    hourly = conversion.per_hour(unit) if self._are_quantities else ""
                    value, unit = conversion.convert(value, hourly or unit), unit * bool(hourly)
                except ValueError as error:
                    raise self._file.error_at(row.line, str(error)) from None
            self._edges[conversion.name].add(row.edge)
            yield number, time_ms, row.line, value, unit, row.reason, start_ms

    def _add_point(self, row: FileRow) -> tuple[int, bool, Conversion]:
        """Return the number of the row's point, whether it is a counter, and its conversion."""
        layout = self._layout_of(row)
        name, column = _name(layout), layout.columns[0]
        if self._are_quantities and not column.counting:
            what = f"{name} is not a counter. Import its values without --quantities"
            raise self._file.error_at(row.line, what)
        conversion = self._conversions.setdefault(layout, Conversion(name, column.unit))
        return (
            self._layouts.setdefault(layout, len(self._layouts)),
            bool(column.counting),
            conversion,
        )

    def _check_kind(self, layout: Layout, rows: PointRows) -> None:
        """Refuse use per interval that is imported as meter readings, and the reverse."""
        if (counting := layout.columns[0].counting) is None:
            return
        intervals, line = rows.has_intervals, rows.first_line
        numbers: Iterator[float] = (row.value for row in self._distinct(rows))
        if self._file.is_own_format and not self._are_quantities:
            numbers = without_spikes(numbers)
        steps = Steps(numbers, rows.share_of_zeros, counting)
        are_readings = steps.look_like_readings(has_intervals=intervals)
        are_use = steps.look_like_use(is_own_format=self._file.is_own_format)
        values = f"the values for {_name(layout)}"
        if self._are_quantities:
            if are_readings and not self._is_forced:
                raise self._file.error_at(
                    line,
                    f"{values} rise like meter readings. Import readings without --quantities. If "
                    "you are sure that they are use per interval, add --force",
                )
        elif not (are_readings or self._is_forced) and (intervals or are_use):
            why = "have a start and an end" if intervals else "rise and fall"
            raise self._file.error_at(
                line,
                f"{values} {why}, so they look like use per interval, not like meter readings. To "
                "book each value in its interval, add --quantities. If you are sure that they are "
                "readings, add --force",
            )
        elif intervals:
            self.counts.notes.append(
                f"Each reading of {_name(layout)} is for the end of its interval."
            )

    def _layout_of(self, row: FileRow) -> Layout:
        """Return a layout that holds only the row's point."""
        devices = self._config.devices
        matching = [name for name in devices if name.lower() == row.device.lower()]
        device = matching[0] if len(matching) == 1 else row.device
        if device not in devices:
            what = f'no enabled device is called "{device}"; {suggest(device, devices)}'
            raise self._file.error_at(row.line, what)
        columns = configured_columns(self._reader, devices[device])
        columns = {name: each for name, each in columns.items() if not name.endswith("_delta")}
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

    def _plan_point(
        self, layout: Layout, rows: PointRows, out: PlanWriter, advance: Advance
    ) -> None:
        column, counter = layout.columns[0], None
        last_rows = rows_before_gaps(layout, rows, self._config)
        if column.counting:
            counter = CounterImport(self._reader, self._config, layout, out)
        low, high = self._config.devices[layout.device].valid_range(column.name) or (-inf, inf)
        for row in self._unstored(layout, rows, advance):
            if counter and not self._is_unmeasured(counter, layout, row):
                self.counts.left_out[_PRESENT] += 1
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

    def _plan_quantities(
        self, layout: Layout, rows: PointRows, out: PlanWriter, advance: Advance
    ) -> None:
        def read() -> Iterator[Quantity]:
            return map(_quantity, self._distinct(rows))

        zone = self._config.timezone
        quantities: Iterator[Quantity] = map(_quantity, self._distinct(rows, advance))
        booking, first = QuantityImport(self._reader, layout, self._now_ms, zone), next(read())
        notes = ["Each value is a rate, and was multiplied by its time."] * first.is_rate
        has_interval = first.start_ms != first.end_ms
        if not (has_interval or self._edge) and are_month_ends(rows, zone):
            quantities = as_whole_months(quantities, zone)
        elif not has_interval:
            edge = self._edge or shown_edge(self._edges[_name(layout)], rows, self._config)
            if not edge:
                what = "each time may be the start or the end of its interval"
                raise QuantityFault(first, f"{what}. Add --times start or --times end")
            quantities = with_intervals(quantities, read, zone, are_ends=edge == "end")
            notes.append(f"Each time in the file is the {edge} of its interval.")
        booking.book(quantities, out)
        self.counts.new += booking.booked
        self.counts.left_out += booking.left_out
        self.counts.notes += [booking.summary(), *notes] if booking.booked else []

    def _finish_counter(self, counter: CounterImport, device: str, point: str) -> None:
        counter.finish()
        self.counts.notices += counter.notices
        if counter.replaced_until_ms is not None:
            self.counts.versions.append((device, point, counter.version, counter.replaced_until_ms))
        if counter.final_state:
            self.counts.seeds.append((device, point, counter.final_state))

    def _is_unmeasured(self, counter: CounterImport, layout: Layout, row: SortedRow) -> bool:
        try:
            return counter.is_unmeasured(row.time_ms)
        except AfterLastCollected:
            raise self._file.error_at(
                row.line,
                f"this is later than the last collected reading of {layout.columns[0].name}, from "
                f"which the collector will continue. Import it after {layout.device} is read again",
            ) from None

    def _mismatch_error(self, mismatch: GapMismatch, rows: PointRows) -> UsageError:
        gap = mismatch.gap
        line = next(row.line for row in rows if row.time_ms > gap.start_ms)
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

    def _unstored(self, layout: Layout, rows: PointRows, advance: Advance) -> Iterator[SortedRow]:
        """Yield the point's rows in time order, without repeats and rows among stored samples."""
        runs = self._stored(layout, rows.first_ms - _MIN_GAP_MS, rows.last_ms + _MIN_GAP_MS)
        run = next(runs)
        for row in self._distinct(rows, advance):
            while row.time_ms > run[1]:
                run = next(runs)
            if row.time_ms >= run[0]:
                self.counts.left_out[_PRESENT] += 1
            else:
                yield row

    def _distinct(self, rows: PointRows, advance: Advance | None = None) -> Iterator[SortedRow]:
        """Yield the point's rows in time order, without repeats. With `advance`, count them."""
        last = None
        for count, row in enumerate(rows, 1):
            if advance and count % _ADVANCE_ROWS == 0:
                advance(_ADVANCE_ROWS)
            if not last or (last.time_ms, last.start_ms) != (row.time_ms, row.start_ms):
                yield row
            elif last.value != row.value:
                place = self._file.table.place(last.line)
                what = f"{place} has another value for this point and time"
                if last.line == row.line:
                    what = "two columns have different values for one point. Check --map"
                elif not self._file.is_own_format:
                    what += ". If the rows belong to different series, name one series in --map"
                raise self._file.error_at(row.line, what)
            elif advance:
                self.counts.left_out["repeated in the file"] += 1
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


def _name(layout: Layout) -> str:
    return f"{layout.device}.{layout.columns[0].name}"


def _quantity(row: SortedRow) -> Quantity:
    start_ms = row.start_ms or row.time_ms
    return Quantity(start_ms, row.time_ms, row.line, row.value, row.reason, bool(row.unit))
