"""Takes imported readings through the counter's rules, into the room that the ledger leaves.

A room is a stretch without measurements: a gap that was estimated, a step that was excluded, or a
hole. The readings on its two sides are fed in with the imported ones, so that nothing is booked
twice or left out.
"""

from collections.abc import Iterator
from itertools import takewhile
from math import remainder
from typing import Any, NamedTuple

from historian.backfill.staged import PlanWriter
from historian.config.model import Config
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.spans import Span, exact_sum
from historian.model.times import DAY_MS
from historian.pipeline.totals.clock import CounterClock
from historian.pipeline.totals.counter import Counter
from historian.pipeline.totals.ledger import day_shift_ms
from historian.pipeline.totals.notices import step_event
from historian.pipeline.totals.recount import Recount
from historian.pipeline.totals.saved import (
    COUNTER_PREFIX,
    CounterState,
    state_from_json,
    state_to_json,
)
from historian.store import Reader
from historian.store.database import FOREVER

_WINDOW_MS = 60 * DAY_MS


class _Edge(NamedTuple):
    time_ms: int
    value: float = ABSENT
    unit: str | None = None


class _Room(NamedTuple):
    left: _Edge
    right: _Edge
    gap: Span | None = None
    """The span that stands there now."""

    @property
    def has_delta(self) -> bool:
        return self.gap is not None and self.gap.kind != "excluded"


class TooLate(Exception):
    """The collector will book this time itself, from the reading that it trusts."""


class Misfit(Exception):
    """The readings inside a gap do not add up to what the meter counted across it."""

    def __init__(self, gap: Span) -> None:
        self.gap = gap


class CounterImport:
    """Takes one counter's readings in time order. `layout` holds it and its delta."""

    def __init__(self, reader: Reader, config: Config, layout: Layout, out: PlanWriter) -> None:
        self._layout, self._out, self._day_shift_ms = layout, out, day_shift_ms(config)
        self._column = column = layout.columns[0]
        self.version = reader.ledger_version(layout.device, column.name)
        key = f"{COUNTER_PREFIX}{layout.device}/{column.name}"
        saved, last = reader.states(key).get(key), None
        self._before = saved and state_from_json(layout.device, column.name, saved)
        self._is_collected = bool(self._before and self._before.identity)
        if self._before:
            reading = self._before.counter.at.reading
            last = _Edge(reading.time_ms, reading.value, self._before.counter.ledger.unit)
        self._rooms = _rooms(_spans(reader, layout.device, column), last)
        self._room = next(self._rooms)
        self._recount: Recount | None = None
        self._waiting: dict[int, tuple[float, dict[int, Mark]]] = {}
        """By time, the rows that are not written yet because they may still get a delta."""
        self.notices = 0
        self.replaced_until_ms: int | None = None
        self.seed: Any = None
        """The state from which collecting will go on, if the readings are the latest."""

    def has_room(self, time_ms: int) -> bool:
        """Whether nothing is measured at this time yet. Raises TooLate."""
        while time_ms >= self._room.right.time_ms:
            self.finish()
            self._room = next(self._rooms)
        if time_ms <= self._room.left.time_ms:
            return False
        if self._room.right.time_ms == FOREVER and self._is_collected:
            raise TooLate
        return True

    def take(self, time_ms: int, value: float, marks: dict[int, Mark]) -> None:
        """Take a row that has room. Only good ones count."""
        self._waiting[time_ms] = value, marks
        if not marks:
            self._recount = self._recount or self._begin()
            self._recount.take(time_ms, value)
        counter = self._recount and self._recount.counter
        self._write_before(counter.waiting[0].time_ms if counter and counter.waiting else FOREVER)

    def finish(self) -> None:
        """Join the room's readings up with what follows them. Raises Misfit."""
        recount, (_, right, gap) = self._recount, self._room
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
            if self._room.has_delta:
                deltas = {right.time_ms: correction} if correction else {}
            changes.spans.append(gap)
            self.replaced_until_ms = gap.end_ms
        for time_ms, delta in deltas.items():  # Of readings that are stored already.
            self._out.add(Poll(self._layout, time_ms, [ABSENT, delta]))
        if right.time_ms == FOREVER:
            self.seed = _state_after(counter)
        else:
            entries = [span._replace(number=0) for span in spans]
        events = [step_event(span) for span in spans if span.reason]
        self._out.add_to_ledger(entries, events)
        self.notices += len(events)
        self._recount = None

    def _begin(self) -> Recount:
        recount = Recount(self._layout.device, self._column, self._day_shift_ms)
        left, right, _ = self._room
        if right.time_ms == FOREVER and self._before:
            if self.replaced_until_ms is not None:
                self._before.counter.fix_before(self.replaced_until_ms)
            recount.go_on_from(self._before.counter)
        elif left.unit == self._column.unit:
            recount.take(left.time_ms, left.value)
        return recount

    def _check_fit(self, gap: Span, spans: list[Span]) -> float:
        """By how much the spans exceed the gap that they replace. Raises Misfit."""
        booked = exact_sum(*(span.quantity for span in spans if span.kind != "excluded"))
        correction = exact_sum(booked, -gap.quantity)
        if gap.reviewed_by:
            fits = False
        elif gap.kind == "excluded":
            fits = not gap.reason.endswith("_changed") or any(
                span.kind == "excluded" for span in spans
            )
        else:
            is_used = len(spans) > 1  # Otherwise all the readings were taken for false ones.
            fits = not self._is_collected or (is_used and self._is_whole_turns(correction))
        if not fits:
            raise Misfit(gap)
        return correction

    def _is_whole_turns(self, quantity: float) -> bool:
        """Whether it is rounding, or wraps or resets that the two ends of a gap could not show."""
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
            values = [value, ABSENT if self._room.has_delta else delta]
            self._out.add(Poll(self._layout, time_ms, values, marks))


def _state_after(counter: Counter) -> Any:
    reading = counter.at.reading
    return state_to_json(
        CounterState(counter, CounterClock(reading.time_ms, reading.steady_ms), {})
    )


def _spans(reader: Reader, device: str, column: Column) -> Iterator[Span]:
    """All that were counted, by their start."""
    start_ms, end_ms = reader.ledger_extent(device, column.name) or (0, 0)
    for low in range(start_ms, end_ms, _WINDOW_MS):
        for span in reader.spans(device, column.name, low, low + _WINDOW_MS):
            if span.start_ms >= low and span.kind != "adjustment":
                yield span


def _rooms(spans: Iterator[Span], last: _Edge | None) -> Iterator[_Room]:
    edge = _Edge(-FOREVER)
    for span in spans:
        opening = _Edge(span.start_ms, span.opening, span.unit)
        closing = _Edge(span.end_ms, span.closing, span.unit)
        if span.start_ms > edge.time_ms:
            yield _Room(edge, opening)
        if span.kind != "measured" and span.start_ms >= edge.time_ms:
            yield _Room(opening, closing, span)
        if span.end_ms > edge.time_ms:
            edge = closing
    if last and last.time_ms > edge.time_ms:
        yield _Room(edge, last)
        edge = last
    yield _Room(edge, _Edge(FOREVER))
