"""Takes imported readings through the counter's logic, into the room that the ledger leaves.

A room is a stretch without measurements: a gap that was estimated, or a hole. The readings on its
two sides are fed in with the imported ones, so that nothing is booked twice or left out.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.model.batch import Changes
from historian.model.samples import ABSENT, Column, Layout, Poll
from historian.model.spans import Span, decimal
from historian.model.times import DAY_MS
from historian.pipeline.counter import Booking, Counter, Outcome
from historian.pipeline.counters import (
    COUNTER_PREFIX,
    Meter,
    add_delta,
    day_shift_ms,
    notice_event,
)
from historian.pipeline.steps import Reading, Rules, without_noise
from historian.pipeline.totals import Totals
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
    """The estimate that stands there now. Its delta is stored already."""


class TooLate(Exception):
    """The collector will book this time itself, from the reading that it trusts."""


class CounterImport:
    """Takes one counter's readings in time order. `layout` holds it and its delta."""

    def __init__(self, reader: Reader, config: Config, layout: Layout, out: Changes) -> None:
        self._layout, self._out, self._shift_ms = layout, out, day_shift_ms(config)
        self._column = column = layout.columns[0]
        assert column.counting is not None
        self._rules = Rules(column.counting, column.hold_seconds)
        self._scale = decimal(column.counting.scale)
        self._totals = Totals(layout.device, column.name)
        key = f"{COUNTER_PREFIX}{layout.device}/{column.name}"
        saved = reader.states(key).get(key, ())
        self._is_collected = bool(saved) and Meter(*saved[0]).scale is not None
        last = None
        if saved:
            trusted = Counter.restore(self._rules, saved[1]).trusted
            last = _Edge(trusted.time_ms, trusted.value, Meter(*saved[0]).unit)
        self._rooms = _rooms(_spans(reader, layout.device, column), last)
        self._room = next(self._rooms)
        self._counter: Counter | None = None
        self._booked, self._pace, self._wide = 0.0, 0.0, False
        self.notices = 0
        self.seed: Any = None
        """The state from which collecting will carry on, if the readings are the latest."""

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

    def take(self, time_ms: int, value: float) -> float:
        """The delta for a good reading that has room, or ABSENT."""
        reading, left = self._reading(time_ms, value), self._room.left
        if self._counter is None:
            joined = left.unit == self._column.unit
            self._counter = Counter(self._rules, self._reading(*left[:2]) if joined else reading)
            self._counter.pace, self._booked = self._pace, 0.0
            if self._room.gap:
                self._out.spans.append(self._room.gap)
            if not joined:
                return ABSENT
        delta = self._record(self._counter.take(reading))
        return ABSENT if self._room.gap else delta

    def finish(self) -> None:
        """Join the room's readings up with what follows them."""
        counter, self._counter, (_, right, gap) = self._counter, None, self._room
        if counter is None:
            return
        joined = right.unit == self._column.unit
        outcomes = counter.take(self._reading(*right[:2])) if joined else []
        time_ms, trusted = counter.latest.time_ms, counter.trusted
        while decided := counter.decide():
            if not joined and not any(isinstance(each, Booking) for each in decided):
                break  # Nothing follows that could bear it out.
            outcomes, trusted = outcomes + decided, counter.trusted
        delta = self._record(outcomes)
        self._out.spans += self._totals.close()
        if gap:
            delta = add_delta(self._booked, -gap.quantity) or ABSENT
        if delta == delta:
            self._out.polls.append(Poll(self._layout, time_ms, [ABSENT, delta]))
        self._pace = counter.pace
        if right.time_ms == FOREVER:
            last = Counter(self._rules, trusted)
            last.pace = counter.pace
            self.seed = (Meter(self._column.unit, None), last.save())

    def _record(self, outcomes: list[Outcome]) -> float:
        column, delta = self._column, ABSENT
        for outcome in outcomes:
            if isinstance(outcome, Booking):
                # A value need not be a whole number of counts.
                booking = Booking(outcome.old, outcome.new, round(outcome.quantity, 9))
                spans = self._totals.add(booking, column.unit, column.hold_seconds, self._shift_ms)
                self._out.spans += spans
                delta = add_delta(delta, booking.quantity)
            else:
                self.notices += 1
                device = self._layout.device
                self._out.events.append(notice_event(device, column.name, column.unit, outcome))
        if self._room.gap and delta == delta:
            self._booked = add_delta(self._booked, delta)
        return delta

    def _reading(self, time_ms: int, value: float) -> Reading:
        count = decimal(value) / self._scale
        if count == int(count):
            return Reading(int(count), value, time_ms, time_ms)
        short, value, self._wide = without_noise(float(count), value, self._wide)
        return Reading(short, value, time_ms, time_ms)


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
        if span.kind == "estimated" and span.start_ms >= edge.time_ms:
            yield _Room(opening, closing, span)
        if span.end_ms > edge.time_ms:
            edge = closing
    if last and last.time_ms > edge.time_ms:
        yield _Room(edge, last)
        edge = last
    yield _Room(edge, _Edge(FOREVER))
