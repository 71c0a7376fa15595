"""Applies the counter rules to imported readings, for the times that the ledger has not measured.

An unmeasured interval is a gap that was estimated, a step that was excluded, or a time without any
span. The stored readings at both ends of it are counted together with the imported ones, so no
quantity is booked twice or left out. Every step of a meter that is read by eye is unmeasured too.
No step is counted across an imported quantity.
"""

from collections.abc import Iterator
from itertools import takewhile
from math import remainder
from typing import Any, NamedTuple

from historian.backfill.samples import stored_samples
from historian.backfill.staged import PlanWriter
from historian.config.model import Config
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.spans import Span, exact_sum
from historian.model.states import COUNTER
from historian.model.times import DAY_MS
from historian.pipeline.totals.ledger import day_shift_ms
from historian.pipeline.totals.notices import step_event
from historian.pipeline.totals.recount import Recount
from historian.pipeline.totals.saved import (
    state_from_json,
)
from historian.store import Reader
from historian.store.database import FOREVER

_WINDOW_MS = 60 * DAY_MS


class _Boundary(NamedTuple):
    time_ms: int
    value: float = ABSENT
    unit: str | None = None


class _Unmeasured(NamedTuple):
    left: _Boundary
    right: _Boundary
    gap: Span | None = None
    """The span that the ledger has for this interval, if any."""


class AfterLastCollected(Exception):
    """The reading is later than the last collected one, so the collector will book this time."""


class GapMismatch(Exception):
    """The readings inside a gap do not add up to what the meter counted across it."""

    def __init__(self, gap: Span) -> None:
        self.gap = gap


class CounterImport:
    """Imports one counter's readings in time order. `layout` holds the counter and its delta."""

    def __init__(self, reader: Reader, config: Config, layout: Layout, out: PlanWriter) -> None:
        self._layout, self._out, self._day_shift_ms = layout, out, day_shift_ms(config)
        self._column = column = layout.columns[0]
        self._reader, self._is_by_eye = reader, column.origin == "entered"
        self.version = reader.ledger_version(layout.device, column.name)
        saved, last = COUNTER.read(reader, layout.device, column.name), None
        self._before = state_from_json(layout.device, column.name, saved) if saved else None
        self._is_collected = bool(self._before and self._before.identity)
        if self._before:
            reading = self._before.counter.at.reading
            last = _Boundary(reading.time_ms, reading.value, self._before.counter.ledger.unit)
        spans = counted_spans(reader, layout.device, column)
        self._intervals = _unmeasured_intervals(spans, last, by_eye=self._is_by_eye)
        self._interval = next(self._intervals)
        self._recount: Recount | None = None
        self._waiting: dict[int, tuple[float, dict[int, Mark]]] = {}
        """The rows, by time, that are not written yet because they may still get a delta."""
        self.notices = 0
        self.replaced_until_ms: int | None = None
        self.final_state: Any = None
        """The state from which collection will continue, if these readings are the latest."""

    def is_unmeasured(self, time_ms: int) -> bool:
        """Return whether nothing is measured at this time yet. Raises AfterLastCollected."""
        while time_ms >= self._interval.right.time_ms:
            self.finish()
            self._interval = next(self._intervals)
        if time_ms <= self._interval.left.time_ms:
            return False
        if self._interval.right.time_ms == FOREVER and self._is_collected:
            raise AfterLastCollected
        return True

    def take(self, time_ms: int, value: float, marks: dict[int, Mark]) -> None:
        """Add a row at an unmeasured time. Only good readings are counted."""
        self._waiting[time_ms] = value, marks
        if not marks:
            self._recount = self._recount or self._begin()
            self._recount.take(time_ms, value)
        counter = self._recount and self._recount.counter
        self._write_before(counter.waiting[0].time_ms if counter and counter.waiting else FOREVER)

    def finish(self) -> None:
        """Join this interval's readings to the stored reading after it. Raises GapMismatch."""
        recount, (_, right, gap) = self._recount, self._interval
        if recount is None or (counter := recount.counter) is None:
            return
        if right.unit == self._column.unit:
            recount.take(right.time_ms, right.value)
        entries, changes = recount.finish(), self._out.changes
        spans = [entry for entry in entries if isinstance(entry, Span)]
        self._write_before(FOREVER)
        deltas = counter.ledger.deltas
        if gap:
            correction = self._check_fit(gap, spans)
            if self._has_delta():
                deltas = {right.time_ms: correction} if correction else {}
            changes.spans.append(gap)
            self.replaced_until_ms = gap.end_ms
        if self._is_by_eye and right.unit == self._column.unit:
            self._replace_delta(right.time_ms, deltas.pop(right.time_ms, ABSENT))
        for time_ms, delta in deltas.items():  # These belong to readings that are already stored.
            self._out.add(Poll(self._layout, time_ms, [ABSENT, delta]))
        if right.time_ms == FOREVER:
            self.final_state = recount.state()
        else:
            entries = [span._replace(number=0) for span in spans]
        events = [step_event(span) for span in spans if span.reason]
        self._out.add_to_ledger(entries, events)
        self.notices += len(events)
        self._recount = None

    def _has_delta(self) -> bool:
        """Return whether the reading at the end of this interval keeps the delta for all of it."""
        gap = self._interval.gap
        return gap is not None and gap.kind != "excluded" and not self._is_by_eye

    def _replace_delta(self, time_ms: int, delta: float) -> None:
        device, point = self._layout.device, self._column.name
        if old := next(stored_samples(self._reader, device, point, time_ms, time_ms + 1), None):
            self._out.flush()
            self._out.changes.erasures += old.erasures()
            self._out.add(old.replacement(old.value, delta))

    def _begin(self) -> Recount:
        recount = Recount(self._layout.device, self._column, self._day_shift_ms)
        left, right, _ = self._interval
        if right.time_ms == FOREVER and self._before:
            if self.replaced_until_ms is not None:
                self._before.counter.fix_before(self.replaced_until_ms)
            recount.continue_from(self._before.counter)
        elif left.unit == self._column.unit:
            recount.take(left.time_ms, left.value)
        return recount

    def _check_fit(self, gap: Span, spans: list[Span]) -> float:
        """Return by how much the spans exceed the gap that they replace. Raises GapMismatch."""
        booked = exact_sum(*(span.quantity for span in spans if span.kind != "excluded"))
        correction = exact_sum(booked, -gap.quantity)
        if gap.reviewed_by:
            fits = False
        elif gap.kind == "excluded":
            fits = not gap.reason.endswith("_changed") or any(
                span.kind == "excluded" for span in spans
            )
        else:
            is_used = len(spans) > 1  # Otherwise all readings were rejected as false.
            fits = not self._is_collected or (is_used and self._is_whole_wraps(correction))
        if not fits:
            raise GapMismatch(gap)
        return correction

    def _is_whole_wraps(self, quantity: float) -> bool:
        """Return whether a quantity is only rounding, or wraps or resets inside the gap."""
        counting = self._column.counting
        assert counting is not None
        counts, rollover = quantity / counting.scale, counting.rollover
        if counting.resets and counts > 0:
            return True
        return abs(remainder(counts, rollover) if rollover and counts > 0 else counts) < 0.1

    def _write_before(self, end_ms: int) -> None:
        counter = self._recount and self._recount.counter
        deltas = counter.ledger.deltas if counter else {}
        for time_ms in list(takewhile(lambda each: each < end_ms, self._waiting)):
            value, marks = self._waiting.pop(time_ms)
            delta = deltas.pop(time_ms, ABSENT)
            values = [value, ABSENT if self._has_delta() else delta]
            self._out.add(Poll(self._layout, time_ms, values, marks))


def counted_spans(reader: Reader, device: str, column: Column) -> Iterator[Span]:
    """Yield all spans except adjustments, in the order of their start."""
    start_ms, end_ms = reader.ledger_extent(device, column.name) or (0, 0)
    for low in range(start_ms, end_ms, _WINDOW_MS):
        for span in reader.spans(device, column.name, low, low + _WINDOW_MS):
            if span.start_ms >= low and span.kind != "adjustment":
                yield span


def _unmeasured_intervals(
    spans: Iterator[Span], last: _Boundary | None, *, by_eye: bool
) -> Iterator[_Unmeasured]:
    boundary = _Boundary(-FOREVER)
    for span in spans:
        opening = _Boundary(span.start_ms, span.opening, span.unit)
        closing = _Boundary(span.end_ms, span.closing, span.unit)
        if not span.has_readings:  # A reading may lie at either end of an imported quantity.
            opening, closing = _Boundary(span.start_ms + 1), _Boundary(span.end_ms - 1)
        if opening.time_ms > boundary.time_ms:
            yield _Unmeasured(boundary, opening)
        is_open = span.has_readings and (by_eye or span.kind != "measured")
        if is_open and span.start_ms >= boundary.time_ms:
            yield _Unmeasured(opening, closing, span)
        if closing.time_ms > boundary.time_ms:
            boundary = closing
    if last and last.time_ms > boundary.time_ms:
        yield _Unmeasured(boundary, last)
        boundary = last
    yield _Unmeasured(boundary, _Boundary(FOREVER))
