"""Calculates a counter's ledger again from its stored readings, without writing to the store.

The readings at both ends of the recalculated time come from the ledger, so the new spans join the
spans that are kept. Adjustments are kept, and so are imported quantities and the steps that a
person has decided.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from historian.backfill.differences import Difference, ledger_differences
from historian.backfill.true_times import StoredReading, TrueTimes, WrongTimestamps
from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.history.points import configured_columns
from historian.history.report import add_up
from historian.model.errors import Failure
from historian.model.periods import USUAL_MS, Period
from historian.model.samples import OUT_OF_RANGE, Column
from historian.model.spans import Span, exact_sum
from historian.model.states import COUNTER, OPEN_SPAN
from historian.model.times import EARLIEST_CLOCK_MS, HOUR_MS, format_time
from historian.pipeline.totals.clock import JUMP_MS
from historian.pipeline.totals.ledger import day_shift_ms
from historian.pipeline.totals.notices import change_reason
from historian.pipeline.totals.recount import Recount
from historian.pipeline.totals.rules import MEMORY_MS, Peak
from historian.pipeline.totals.saved import state_from_json
from historian.store import Reader
from historian.store.database import FOREVER

_SHOW_EVERY = 5000

_Show = Callable[[int, int], None]


_Readings = Callable[[int, int], Iterable[StoredReading]]
"""A function that returns the good readings between two times."""


class Edge(NamedTuple):
    """The reading at one end of a time that is counted again."""

    time_ms: int
    value: float
    unit: str | None
    """None if there is no reading at this edge."""

    @classmethod
    def at_start(cls, span: Span) -> "Edge":
        """Return a span's first edge. Without readings, it lets a stored reading lie there."""
        if span.has_readings:
            return cls(span.start_ms, span.opening, span.unit)
        return cls(span.start_ms + 1, 0.0, None)

    @classmethod
    def at_end(cls, span: Span) -> "Edge":
        """Return a span's last edge. Without readings, it lets a stored reading lie there."""
        if span.has_readings:
            return cls(span.end_ms, span.closing, span.unit)
        return cls(span.end_ms - 1, 0.0, None)


class Recalculation:
    """One counter's recalculation. `new` holds the spans that would replace those in `old`.

    Both are empty if there are no stored readings.
    """

    def __init__(self, reader: Reader, config: Config, device: str, column: Column) -> None:
        self._reader, self._config, self._column = reader, config, column
        self.device, self.point = device, column.name
        self._calendar = BilledLedger(reader, config).calendar
        self._configured = self._valid = None
        if configured := config.devices.get(device):
            self._configured = configured_columns(reader, configured).get(column.name)
            self._valid = configured.valid_range(column.name)
        self.version: list[int] = []
        self._open_span: Span | None = None
        self.old: list[Span] = []
        self.new: list[Span] = []
        self.start_ms = self._end_ms = 0
        self.pruned_until_ms: int | None = None
        """Set if the requested range starts with spans whose readings have been pruned."""

    def work_out(self, start_ms: int, show: _Show, *, stored: bool) -> None:
        """Fill `old` and `new`. With `stored`, the span that is still open is not replaced."""
        last_id = self._reader.ledger_version(self.device, self.point)[0]
        if (end := self._ledger_end(stored)) is None:
            return
        self.version = self._reader.ledger_version(self.device, self.point)
        times = TrueTimes(self._reader, self.device, self.point, start_ms)
        if (found_ms := self._first_time(times, start_ms, end.time_ms)) is None:
            return
        month_ms = found_ms - USUAL_MS["month"]
        kept = self._counted(month_ms, found_ms, times.wrong) or self._counted(
            -FOREVER, found_ms, times.wrong
        )
        last = max(kept, key=lambda span: span.end_ms, default=None)
        start = last and Edge.at_end(last)
        self.start_ms, self._end_ms = start.time_ms if start else found_ms, end.time_ms
        spans = self._replaced(times.wrong, last.id if last else 0, last_id)
        self.old = [span for span in spans if span.has_readings and not span.reviewed_by]
        for step in (span for span in spans if span.reviewed_by or not span.has_readings):
            if not start or step.start_ms > start.time_ms + (start.unit is None):
                self._add(times.readings, start, Edge.at_start(step), show)
            start = Edge.at_end(step)
        self._add(times.readings, start, end, show)

    def count_between(self, readings: _Readings, start: Edge, end: Edge) -> list[Span]:
        """Return the spans for other readings than the stored ones, from one edge to the other."""
        self._add(readings, start, end, lambda *_: None)
        return self.new

    @property
    def until_ms(self) -> int:
        """Return the end of the time that is replaced."""
        return max(self._end_ms, *(span.end_ms for span in (*self.old, *self.new)))

    def differences(self, by: Period) -> Iterator[Difference]:
        """Yield a row for each period and unit that has a quantity before or after the change."""
        return ledger_differences(self._reader, self._calendar, by, self.old, self.new)

    def changes_anything(self) -> bool:
        """Return whether any hour of the report, or any row of `review`, would change."""
        if not (self.old or self.new):
            return False
        if any(span.end_ms < self.start_ms for span in self.old):
            return True
        hours = list(self._calendar.periods("hour", self.start_ms, self.until_ms))
        old, new = (
            (list(add_up(spans, hours, "hour")), [(*s[:9], s.reason) for s in spans if s.reason])
            for spans in (self.old, self.new)
        )
        return old != new

    def summary(self) -> str:
        """Return a sentence that describes the change."""
        sums: dict[str, float] = defaultdict(float)
        for row in self.differences("year"):
            sums[row.unit] = exact_sum(sums[row.unit], row.difference or 0.0)
        amounts = " and ".join(
            f"{each:+.15g} {unit}".strip() for unit, each in sums.items() if each
        )
        effect = f"its sum changes by {amounts}" if amounts else "only details change, not its sum"
        steps = sum(bool(span.reason) for span in self.new)
        doubtful = f" Doubtful steps for `historian review`: {steps}." if steps else ""
        since = format_time(self.start_ms, self._config.timezone)
        return f"Recalculated {self.point} from {since}: {effect}.{doubtful}"

    def entries(self) -> list[Span]:
        """Return the ledger entries to store.

        They are in time order, so that the ledger is nearly consistent after each stored part.
        """
        return sorted([*self.old, *self.new], key=lambda span: span.start_ms)

    def _ledger_end(self, stored: bool) -> Edge | None:
        """Return the end of the ledger. It is fixed first, because a collector may extend it."""
        name, states = (self.device, self.point), self._reader.states()
        if (saved := COUNTER.get(states, *name)) is None:
            return None
        state = state_from_json(*name, saved, OPEN_SPAN.get(states, *name))
        if state.clock.is_guessed:
            raise Failure(
                f"The last readings of {self.point} were taken while the host's clock was wrong. "
                f"Set the clock, and run this again after {self.device} has been read."
            )
        counter = state.counter
        reading, open_span = counter.at.reading, counter.ledger.place.open
        if open_span and stored:
            return Edge(open_span.start_ms, open_span.opening, open_span.unit)
        self._open_span = open_span
        return Edge(reading.time_ms, reading.value, counter.ledger.unit)

    def _first_time(self, times: TrueTimes, start_ms: int, end_ms: int) -> int | None:
        """Return the time from which the counter can be recalculated, or None without readings."""
        for wrong in reversed(times.wrong):  # Never start inside a range of wrong times.
            known = [time_ms for time_ms in wrong if time_ms >= EARLIEST_CLOCK_MS]
            if known and min(known) < start_ms <= max(known):
                start_ms = min(known)
        hours = self._reader.extent(self.device, start_ms, end_ms).hours
        expired_ms = self._reader.expired(self.device, hours).values()
        whole_ms = max([start_ms, *(each for each in expired_ms if each < end_ms + HOUR_MS)])
        if whole_ms > start_ms and self._counted(start_ms, whole_ms, times.wrong):
            self.pruned_until_ms = whole_ms
        first = next(times.readings(whole_ms, end_ms), None)
        if first and next(times.readings(-FOREVER, whole_ms), None) is None:
            return min(first.order_ms, first.time_ms)
        return first and whole_ms

    def _spans(self, start_ms: int, end_ms: int) -> list[Span]:
        """Return the spans of a range as they were when the end of the ledger was fixed."""
        spans = self._reader.spans(self.device, self.point, start_ms, end_ms)
        if (open_span := self._open_span) is None:
            return spans
        same = [each for each in spans if each[:5] == open_span[:5]]
        return [open_span if each in same else each for each in spans]

    def _counted(self, start_ms: int, end_ms: int, wrong: list[WrongTimestamps]) -> list[Span]:
        """Return the spans that overlap a range, except those that a wrong clock may have dated."""
        suspect = [w for w in wrong if w.start_ms < EARLIEST_CLOCK_MS or w.until_ms >= end_ms]
        return [
            span
            for span in self._spans(start_ms, end_ms)
            if span.kind != "adjustment"
            and not any(each.start_ms < span.end_ms <= each.end_ms + JUMP_MS for each in suspect)
        ]

    def _replaced(self, wrong: list[WrongTimestamps], first_id: int, last_id: int) -> list[Span]:
        """Return the spans of the recalculated time, including those that a wrong clock dated.

        Spans after both `last_id` and the end are left out: the collector has just added them.
        """
        spans = [
            span
            for span in self._spans(self.start_ms, FOREVER)
            if span.start_ms >= self.start_ms
            if span.end_ms <= self._end_ms or 0 < span.id <= last_id
        ]
        for each in wrong:
            if each.until_ms > self.start_ms:
                misplaced = self._spans(each.start_ms, each.end_ms + 1)
                spans += [s for s in misplaced if s.id > first_id and not s.resolution]
        return [span for span in dict.fromkeys(spans) if span.kind != "adjustment"]

    def _add(self, readings: _Readings, start: Edge | None, end: Edge, show: _Show) -> None:
        """Add the spans from one edge to the other."""
        if (start.time_ms + 1 if start else self.start_ms) > end.time_ms:
            return
        spans = self._recount(readings, start, end, show).finish()
        if start and any(isinstance(each, Span) and each.reason == "huge_step" for each in spans):
            # Earlier readings may show that such a step is usual for this counter.
            before = Edge(start.time_ms - MEMORY_MS, 0.0, None)
            counter = self._recount(readings, before, start, lambda *_: None).counter
            spans = self._recount(
                readings, start, end, show, counter.at.peaks if counter else ()
            ).finish()
        self.new += [each._replace(number=0) for each in spans if isinstance(each, Span)]

    def _recount(
        self,
        readings: _Readings,
        start: Edge | None,
        end: Edge,
        show: _Show,
        peaks: Sequence[Peak] = (),
    ) -> Recount:
        events = self._reader.events(self.device, "counter")
        changes = {
            each.time_ms: change_reason(each) for each in events if each.subject == self.point
        }
        first = self._with_rules(self._column)
        recount = Recount(self.device, first, day_shift_ms(self._config), peaks)
        between = readings(start.time_ms + 1 if start else self.start_ms, end.time_ms)
        column = reason = None
        for number, reading in enumerate(between):
            if reading.column is not column:
                recount.use(self._with_rules(column := reading.column))
            reason = changes.get(reading.stamp_ms) or reason
            if self._is_valid(reading.value, column.unit):
                _take_edge(recount, start)
                recount.take(reading.time_ms, reading.value, reason)
                start = reason = None
            if number % _SHOW_EVERY == 0:
                show(reading.time_ms - self.start_ms, self._end_ms - self.start_ms)
        _take_edge(recount, start)
        if not self._is_valid(end.value, end.unit):
            reason = OUT_OF_RANGE  # The ledger continues from this reading, so it is kept.
        _take_edge(recount, end, changes.get(end.time_ms) or reason)
        return recount

    def _is_valid(self, value: float, unit: str | None) -> bool:
        low, high = self._valid or (-inf, inf)
        return low <= value <= high or unit != self._column.unit

    def _with_rules(self, stored: Column) -> Column:
        """Return the stored column with the counter rules of the present configuration."""
        then, now = stored.counting, self._configured and self._configured.counting
        if not (then and now and self._configured and stored.unit == self._configured.unit):
            return stored
        if stored.origin and self._configured.origin == "entered":
            return self._configured
        if then.scale == now.scale and then.source in ((), now.source):
            return replace(stored, counting=now)
        rules = replace(then, max_rate=now.max_rate, resets=now.resets, net=now.net)
        return replace(stored, counting=rules)


def _take_edge(recount: Recount, edge: Edge | None, change_reason: str | None = None) -> None:
    if edge and edge.unit == recount.column.unit:
        recount.take(edge.time_ms, edge.value, change_reason)
