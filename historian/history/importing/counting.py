"""Takes imported readings through the counter's logic, into the room that the ledger leaves.

A room is a stretch without measurements: a gap that was estimated, or a hole. The readings on its
two sides are fed in with the imported ones, so that nothing is booked twice or left out.
"""

from collections.abc import Iterator
from itertools import takewhile
from math import remainder
from typing import Any, NamedTuple

from historian.config.model import Config
from historian.history.importing.staged import PlanWriter
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.spans import Span, decimal, exact_sum
from historian.model.times import DAY_MS
from historian.pipeline.counter import Booking, Counter, Notice, Outcome
from historian.pipeline.counters import COUNTER_PREFIX, Meter, day_shift_ms, notice_event
from historian.pipeline.spans import SpanBuilder
from historian.pipeline.steps import Reading, Rules, seconds, without_noise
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


class Misfit(Exception):
    """The readings inside a gap do not add up to what the meter counted across it."""

    def __init__(self, gap: Span, booked: float) -> None:
        self.gap, self.booked = gap, booked


class _FirstStep:
    """A counter takes its first reading on trust. Only the pace after it can cast doubt on it."""

    def __init__(self, rules: Rules, start: Reading) -> None:
        self._rules, self._start = rules, start
        self._first: Booking | None = None
        self.later_pace = 0.0
        self._is_followed = False

    def add(self, booking: Booking) -> None:
        if booking.old == self._start:
            self._first = booking
        else:
            pace = abs(self._counts(booking)) / seconds(booking.old, booking.new)
            self.later_pace, self._is_followed = max(self.later_pace, pace), True

    def notice(self) -> Notice | None:
        if not (self._first and self._is_followed):
            return None
        step = (self._counts(self._first), self._first.old, self._first.new, self.later_pace)
        is_plausible = self._rules.keeps_pace(*step) or self._rules.is_small(*step)
        return None if is_plausible else Notice("first", self._first.old, self._first.new)

    def _counts(self, booking: Booking) -> float:
        return booking.quantity / self._rules.counting.scale


class CounterImport:
    """Takes one counter's readings in time order. `layout` holds it and its delta."""

    def __init__(self, reader: Reader, config: Config, layout: Layout, out: PlanWriter) -> None:
        self._layout, self._out, self._shift_ms = layout, out, day_shift_ms(config)
        self._column = column = layout.columns[0]
        assert column.counting is not None
        self._rules = Rules(column.counting, column.hold_seconds)
        self._scale = decimal(column.counting.scale)
        self._spans = SpanBuilder(layout.device, column.name)
        key = f"{COUNTER_PREFIX}{layout.device}/{column.name}"
        saved = reader.states(key).get(key, ())
        self._is_collected = bool(saved) and Meter(*saved[0]).scale is not None
        last = None
        self._seeded: Counter | None = None
        """How an earlier import left the counter, if it was never collected."""
        if saved:
            before, unit = Counter.restore(self._rules, saved[1]), Meter(*saved[0]).unit
            last = _Edge(before.trusted.time_ms, before.trusted.value, unit)
            self._seeded = None if self._is_collected else before
        self._unconfirmed: list[Reading] = []
        """The readings that ended that import in doubt, and are yet to be judged again."""
        self._rooms = _rooms(_spans(reader, layout.device, column), last)
        self._room = next(self._rooms)
        self._counter: Counter | None = None
        self._first_step: _FirstStep | None = None
        self._booked, self._pace, self._wide = 0.0, 0.0, False
        self._waiting: dict[int, tuple[float, dict[int, Mark]]] = {}
        """By time, the rows that are not written yet because a doubt may give them a delta."""
        self._deltas: dict[int, float] = {}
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

    def take(self, time_ms: int, value: float, marks: dict[int, Mark]) -> None:
        """Take a row that has room. Only good ones count."""
        self._waiting[time_ms] = value, marks
        if not marks:
            self._count(self._reading(time_ms, value))
        doubt = self._counter.doubt if self._counter else ()
        self._write_before(doubt[0].time_ms if doubt else FOREVER)

    def finish(self) -> None:
        """Join the room's readings up with what follows them. Raises Misfit."""
        counter, self._counter, (_, right, gap) = self._counter, None, self._room
        if counter is None:
            return
        self._retake_before(counter, FOREVER)
        joined = right.unit == self._column.unit
        outcomes = counter.take(self._reading(*right[:2])) if joined else []
        time_ms, trusted = counter.latest.time_ms, counter.trusted
        doubt = counter.doubt
        while decided := counter.decide():
            if not joined and not any(isinstance(each, Booking) for each in decided):
                outcomes.append(Notice("unconfirmed", trusted, counter.trusted))
                break
            outcomes, trusted, doubt = outcomes + decided, counter.trusted, counter.doubt
        self._record(outcomes)
        first_step, self._first_step = self._first_step, None
        if first_step and (notice := first_step.notice()):
            self._record([notice])
            counter.pace = first_step.later_pace
        self._out.changes.spans += self._spans.close()
        self._write_before(FOREVER)
        if gap and (correction := exact_sum(self._booked, -gap.quantity)):
            if self._is_collected and not self._is_whole_turns(correction):
                raise Misfit(gap, self._booked)
            self._deltas[time_ms] = correction
        while self._deltas:  # Of readings that are stored already.
            time_ms, delta = self._deltas.popitem()
            self._out.add(Poll(self._layout, time_ms, [ABSENT, delta]))
        self._pace = counter.pace
        if right.time_ms == FOREVER:
            last = Counter(self._rules, trusted)
            last.pace, last.doubt = counter.pace, doubt
            self.seed = (Meter(self._column.unit, None), last.save())

    def _count(self, reading: Reading) -> None:
        if self._counter is None:
            left = self._room.left
            joined = left.unit == self._column.unit
            self._counter = Counter(self._rules, self._reading(*left[:2]) if joined else reading)
            self._counter.pace, self._booked = self._pace, 0.0
            if self._room.gap:
                self._out.changes.spans.append(self._room.gap)
            if joined and self._seeded and self._room.right.time_ms == FOREVER:
                self._counter.pace = max(self._pace, self._seeded.pace)
                self._unconfirmed = list(self._seeded.doubt)
            if not (self._counter.pace or self._room.gap):
                self._first_step = _FirstStep(self._rules, self._counter.trusted)
            if not joined:
                return
        self._retake_before(self._counter, reading.time_ms)
        self._record(self._counter.take(reading))

    def _retake_before(self, counter: Counter, end_ms: int) -> None:
        while self._unconfirmed and self._unconfirmed[0].time_ms < end_ms:
            earlier = self._unconfirmed.pop(0)
            self._record(counter.take(self._reading(earlier.time_ms, earlier.value)))

    def _is_whole_turns(self, quantity: float) -> bool:
        """Whether it is rounding, or wraps that the two ends of a gap could not show."""
        counts, rollover = float(decimal(quantity) / self._scale), self._rules.counting.rollover
        return abs(remainder(counts, rollover) if rollover and counts > 0 else counts) < 0.1

    def _record(self, outcomes: list[Outcome]) -> None:
        column, changes = self._column, self._out.changes
        for outcome in outcomes:
            if isinstance(outcome, Notice):
                self.notices += 1
                device = self._layout.device
                changes.events.append(notice_event(device, column.name, column.unit, outcome))
                continue
            if self._first_step:
                self._first_step.add(outcome)
            # A value need not be a whole number of counts.
            booking = outcome._replace(quantity=round(outcome.quantity, 9))
            changes.spans += self._spans.add(
                booking, column.unit, column.hold_seconds, self._shift_ms
            )
            if self._room.gap:
                self._booked = exact_sum(self._booked, booking.quantity)
            else:
                self._deltas[booking.new.time_ms] = booking.quantity

    def _write_before(self, end_ms: int) -> None:
        for time_ms in list(takewhile(lambda each: each < end_ms, self._waiting)):
            value, marks = self._waiting.pop(time_ms)
            delta = self._deltas.pop(time_ms, ABSENT)
            self._out.add(Poll(self._layout, time_ms, [value, delta], marks))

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
