"""Books imported use per interval, each quantity in its own interval and without meter readings.

A quantity is booked only where the ledger has nothing, and where no later reading will book
anything. So no time is billed twice.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import time, timedelta, tzinfo
from decimal import Decimal
from itertools import chain, islice, pairwise
from typing import NamedTuple

from historian.backfill.importing.counting import counted_spans
from historian.backfill.importing.sorting import PointRows
from historian.backfill.importing.spacing import SPACINGS_MEASURED, next_due
from historian.backfill.staged import PlanWriter
from historian.config.model import Config
from historian.model.periods import USUAL_MS
from historian.model.samples import ABSENT, Layout, Poll
from historian.model.spans import NO_READING, Span, SpanKind, decimal
from historian.model.states import COUNTER
from historian.model.times import DAY_MS, HOUR_MS, format_time, to_datetime, to_ms
from historian.pipeline.totals.saved import state_from_json
from historian.store import Reader
from historian.store.database import FOREVER

_RESOLUTION = 1e-6
_TOLERANCE = 0.1
"""The share of an interval by which the time of a row may differ from its regular time."""
_MAX_EQUAL_GAPS = 3


class Quantity(NamedTuple):
    start_ms: int
    end_ms: int
    """It equals `start_ms` if the row has only one time."""
    line: int
    value: float
    reason: str
    is_rate: bool
    """True if the value is a mean per hour, such as a power in kW."""


class QuantityFault(Exception):
    def __init__(self, row: Quantity, what: str) -> None:
        super().__init__(what)
        self.line = row.line


def shown_edge(said: set[str], rows: PointRows, config: Config) -> str:
    """Return whether each time is the "start" or the "end" of its interval, or "" if in doubt.

    `said` has each `FileRow.edge` of the rows.
    """
    spacing_ms = min(islice(rows.spacings_ms(), SPACINGS_MEASURED), default=DAY_MS)
    is_daily = spacing_ms >= DAY_MS - HOUR_MS
    if "end" in said:  # An end date may be the last day, or the day after it.
        return "" if is_daily and not said & {"flux", "utc"} else "end"
    if "start" in said:
        return "start"
    starts, ends = (
        not is_daily and to_datetime(ms, config.timezone).time() in (time(), config.day_starts)
        for ms in (rows.first_ms - spacing_ms, rows.last_ms)
    )
    if starts and ends:  # Whole days from 01:00 to 00:00, unless they are whole days of UTC.
        return "" if "utc" in said and rows.first_ms % DAY_MS == 0 else "end"
    # InfluxDB gives the end of each window, unless the query says otherwise.
    are_last_minutes = all(ms // 60_000 % 15 == 14 for ms in (rows.first_ms, rows.last_ms))
    is_doubtful = "flux" in said or are_last_minutes or (starts and spacing_ms < HOUR_MS)
    return "" if is_doubtful else "start"


def are_month_ends(rows: PointRows, zone: tzinfo) -> bool:
    """Return whether the rows are monthly, and each begins the last day of its month."""
    days = (to_datetime(ms, zone) + timedelta(days=1) for ms in rows.times_ms())
    are_last = all(day.day == 1 and day.hour < 12 for day in days)
    return are_last and 27 * DAY_MS < min(rows.spacings_ms(), default=0) < 32 * DAY_MS


def as_whole_months(rows: Iterable[Quantity], zone: tzinfo) -> Iterator[Quantity]:
    """Yield rows that are dated with the last day of a month, each with that month."""
    for row in rows:
        day = to_datetime(row.start_ms, zone)
        yield row._replace(start_ms=to_ms(day.replace(day=1)), end_ms=to_ms(day + timedelta(1)))


def with_intervals(
    rows: Iterator[Quantity],
    again: Callable[[], Iterator[Quantity]],
    zone: tzinfo,
    *,
    are_ends: bool,
) -> Iterator[Quantity]:
    """Yield rows that have only one time with their intervals, whose length is the usual spacing.

    The rows are in time order, and `again` reads them from the start. Raises QuantityFault.
    """
    advice = (
        "Add a second column of times, so that each row has the start and the end of its interval"
    )
    pairs = islice(pairwise(again()), SPACINGS_MEASURED)
    if not (spacings := sorted(late.start_ms - early.start_ms for early, late in pairs)):
        raise QuantityFault(next(rows), f"one row does not show how long its interval is. {advice}")
    usual_ms = spacings[(len(spacings) - (not are_ends)) // 4]
    if DAY_MS + HOUR_MS < usual_ms < 6.5 * DAY_MS:
        usual_ms = DAY_MS
    elif 27 * DAY_MS < usual_ms < 32 * DAY_MS and spacings.count(28 * DAY_MS) < 2:
        usual_ms = USUAL_MS["month"]
    step_ms, equal_gaps, last_gap = -usual_ms if are_ends else usual_ms, 0, 0
    padded = chain([None], rows) if are_ends else chain(rows, [None])
    for pair in pairwise(padded):
        row, neighbour = pair[::-1] if are_ends else pair
        assert row is not None
        time_ms = row.start_ms
        local = to_datetime(time_ms, zone)
        is_calendar = usual_ms >= DAY_MS - HOUR_MS
        edge_ms = to_ms(next_due(local, step_ms)) if is_calendar else time_ms + step_ms
        if neighbour:
            shift = to_datetime(neighbour.start_ms, zone).utcoffset() != local.utcoffset()
            tolerance = _TOLERANCE + (HOUR_MS / usual_ms if shift and usual_ms > HOUR_MS else 0)
            missing = (neighbour.start_ms - edge_ms) / step_ms
            gap = round(missing) if missing > tolerance else 0
            equal_gaps, last_gap = equal_gaps + 1 if gap == last_gap != 0 else 0, gap
            if missing <= tolerance:
                edge_ms = neighbour.start_ms
            elif abs(missing - gap) > tolerance * max(1, gap / 4) or equal_gaps >= _MAX_EQUAL_GAPS:
                raise QuantityFault(row, f"the rows are not evenly spaced. {advice}")
        yield row._replace(start_ms=min(time_ms, edge_ms), end_ms=max(time_ms, edge_ms))


def _as_amount(row: Quantity) -> Quantity:
    if not row.is_rate:
        return row
    if (length_ms := row.end_ms - row.start_ms) > HOUR_MS:
        what = "the value is a rate, and its interval is longer than an hour, so it may be a peak"
        raise QuantityFault(row, f"{what}. Check --map, or convert the values")
    return row._replace(value=float(decimal(row.value) * length_ms / HOUR_MS))


class QuantityImport:
    """Imports one counter's quantities. `layout` holds the counter and its delta."""

    def __init__(self, reader: Reader, layout: Layout, now_ms: int, zone: tzinfo) -> None:
        self._layout, self._now_ms, self._zone = layout, now_ms, zone
        self._column = column = layout.columns[0]
        self._spans = counted_spans(reader, layout.device, column)
        self._span = next(self._spans, None)
        self._last_reading_ms = FOREVER
        if saved := COUNTER.read(reader, layout.device, column.name):
            state = state_from_json(layout.device, column.name, saved)
            self._last_reading_ms = state.counter.at.reading.time_ms
        self.booked, self._sum, self._range_ms = 0, Decimal(0), (FOREVER, -FOREVER)
        self.left_out = Counter[str]()
        """The number of rows that were left out, by the reason."""

    def book(self, rows: Iterable[Quantity], out: PlanWriter) -> None:
        """Add the quantities, which are in time order, to the plan. Raises QuantityFault."""
        device, column, last = self._layout.device, self._column, None
        for row in map(_as_amount, rows):
            self._check(row, last)
            last = row
            if why := self._why_left_out(row):
                self.left_out[why] += 1
                continue
            kind: SpanKind = "estimated" if row.reason else "measured"
            figures = (row.start_ms, row.end_ms, row.value, NO_READING, NO_READING, _RESOLUTION)
            out.add_to_ledger([Span(device, column.name, column.unit, kind, *figures)], ())
            out.add(Poll(self._layout, row.end_ms, [ABSENT, row.value]))
            self.booked += 1
            self._sum += decimal(row.value)
            self._range_ms = min(self._range_ms[0], row.start_ms), row.end_ms

    def summary(self) -> str:
        amount = f"{float(self._sum):.15g} {self._column.unit}".strip()
        start, end = (format_time(ms, self._zone).replace(":00.000", "") for ms in self._range_ms)
        return f"{self._layout.device}.{self._column.name}: {amount} from {start} to {end}."

    def _check(self, row: Quantity, last: Quantity | None) -> None:
        name, counting = self._column.name, self._column.counting
        assert counting is not None
        if last and row.start_ms < last.end_ms:
            what = (
                "the interval overlaps that of another row. Remove a row that is a total of others"
            )
            raise QuantityFault(max(row, last, key=lambda each: each.end_ms - each.start_ms), what)
        if row.value < 0 and not counting.net:
            what = f'{row.value:.15g} is negative, but {name} does not have counter = "net"'
            raise QuantityFault(row, f"{what}. Correct or remove the row")
        hours = (row.end_ms - row.start_ms) / HOUR_MS + 1
        if counting.max_rate and abs(row.value) > counting.max_rate * hours:
            what = f"{row.value:.15g} is more than the `max_rate` of {name} allows in this interval"
            raise QuantityFault(row, f"{what}. Check the unit, and that it is not a meter reading")

    def _why_left_out(self, row: Quantity) -> str:
        while self._span and self._span.end_ms <= row.start_ms:
            self._span = next(self._spans, None)
        if self._span and self._span.start_ms < row.end_ms:
            if self._span.has_readings:
                return "the meter's readings already cover those times, or a part of them"
            return "the store already has data for those times"
        if row.end_ms > self._last_reading_ms:
            return "the meter's next reading books all the time since its last reading"
        return "the interval has not ended" if row.end_ms > self._now_ms else ""
