"""Follows one polled counter through restarts, replacements of the meter and wrong clocks.

A step across a change of the counter's identity is never billed without a person's decision.
"""

from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.messages import Observation
from historian.model.quantities import format_amount
from historian.model.states import COUNTER, OPEN_SPAN
from historian.pipeline.totals import notices
from historian.pipeline.totals.clock import CounterClock
from historian.pipeline.totals.counter import Decision, TrackedCounter
from historian.pipeline.totals.ledger import Ledger, LedgerPlace, Outage
from historian.pipeline.totals.readings import CounterReading, without_noise
from historian.pipeline.totals.rules import Position, Rules, Step
from historian.pipeline.totals.saved import CounterState, state_to_json
from historian.store.serialisers import span_to_json

_SERIAL_NUMBER = "serial number"


class PolledCounter:
    """One polled counter. The caller removes the events and ledger entries that it produces."""

    def __init__(self, state: CounterState, host_clock: Clock) -> None:
        self.state, self._host_clock = state, host_clock
        self.counter, self.ledger, self._clock = state.counter, state.counter.ledger, state.clock
        self.events: list[Event] = []
        self.change_events: list[Event] = []
        """The changes of identity. None may be left out, because a recalculation needs them."""
        self._serial_number: str | None = None

    @classmethod
    def begin(
        cls, observation: Observation, position: int, rules: Rules, clock: Clock
    ) -> "PolledCounter":
        """Create a counter from the first reading that it has ever had."""
        poll = observation
        column = poll.layout.columns[position]
        count, value, is_wide = _count_and_value(observation, position, rules, False)
        # Span numbers start at the current time, so they differ from those of any lost state.
        ledger = Ledger(
            poll.layout.device, column.name, column.unit, LedgerPlace(max(poll.time_ms, 1))
        )
        counter = TrackedCounter(rules, CounterReading(count, value, poll.time_ms, 0), ledger)
        own_clock = CounterClock(poll.time_ms, 0)
        own_clock.begin(observation.monotonic)
        ledger.unsure_after_ms = own_clock.unsure_after_ms
        ledger.outage = Outage(ledger.place.number)
        identity = _identity(observation, column.unit, rules)
        return cls(CounterState(counter, own_clock, identity, is_wide), clock)

    def take(self, observation: Observation, position: int, rules: Rules) -> None:
        """Process a reading whose quality is good."""
        state, counter, poll = self.state, self.counter, observation
        counter.forget_old_decisions()
        doubtful, changed_part, identity = self._doubtful_steps(), None, state.identity
        if counter.rules is not rules or observation.identity != self._serial_number:
            self._serial_number, identity = (
                observation.identity,
                {"unit": self.ledger.unit} | identity,
            )
            unit = poll.layout.columns[position].unit
            state.identity = identity | _identity(observation, unit, rules)
            changed_part = notices.changed_part(identity, state.identity)
            if changed_part == _SERIAL_NUMBER:
                counter.waiting = []  # They may be readings of the new meter.
            counter.use(rules)
        is_wide = state.is_wide and not changed_part
        count, value, state.is_wide = _count_and_value(observation, position, rules, is_wide)
        reading = CounterReading(count, value, *self._times(observation, value))
        if changed_part:
            counter.decide_all()
        else:
            counter.take(reading)
        self._report_doubtful_steps(doubtful, poll.time_ms)
        if changed_part:
            self._change_meter(reading, poll.time_ms, changed_part, identity[changed_part])

    def save(self, changes: Changes) -> None:
        name, span = (self.ledger.device, self.ledger.point), self.ledger.place.open
        COUNTER.save(changes, state_to_json(self.state), *name)
        OPEN_SPAN.save(changes, span_to_json(span) if span else None, *name)

    def note_reviewed(self, end_ms: int, *, is_billed: bool) -> None:
        """Note that a person has decided the step that ends at this time, so it stays unchanged."""
        for index, each in enumerate(self.counter.decisions):
            if each.step.new.time_ms == end_ms:
                self.counter.decisions[index] = each._replace(is_open=False)
                if each.step.is_billed != is_billed:
                    self.counter.fix_before(end_ms)

    def note_replaced(self, until_ms: int) -> None:
        """Note that an import or a recalculation replaced the spans up to this time.

        Later readings and corrections of the clock do not change those spans.
        """
        self.counter.fix_before(until_ms)
        outage = self.ledger.outage
        if outage and outage.since_ms is not None and outage.since_ms < until_ms:
            self.ledger.outage = Outage(self.ledger.place.number)

    def _times(self, observation: Observation, value: float) -> tuple[int, int, bool]:
        """Return `time_ms`, `steady_ms` and `is_first` for a new reading.

        If the host's clock was corrected, the times of earlier readings are moved first.
        """
        clock, ledger, stamp_ms = self._clock, self.ledger, observation.time_ms
        share = 1.0
        if clock.monotonic is None and ledger.outage and ledger.outage.since_ms is not None:
            first, second = ledger.outage.quantity, abs(value - self.counter.at.reading.value)
            share = first / (first + second) if second else 1.0
        if shift_ms := clock.correction(stamp_ms, observation.monotonic, share):
            self._shift(shift_ms)
            self.events.append(notices.shift_event(ledger.device, ledger.point, shift_ms, stamp_ms))
        is_first = clock.advance(stamp_ms, observation.monotonic, self._host_clock.is_synchronised)
        if ledger.unsure_after_ms != clock.unsure_after_ms:
            ledger.unsure_after_ms, ledger.outage = clock.unsure_after_ms, None
        return clock.time_ms, clock.steady_ms, is_first

    def _shift(self, shift_ms: int) -> None:
        counter, after_ms = self.counter, self._clock.unsure_after_ms
        assert after_ms is not None
        later_ms = self._clock.shift(shift_ms)

        def moved(reading: CounterReading) -> CounterReading:
            if reading.steady_ms <= after_ms:
                return reading
            time_ms, steady_ms = reading.time_ms + shift_ms, reading.steady_ms + later_ms
            return reading._replace(time_ms=time_ms, steady_ms=steady_ms)

        def moved_position(at: Position) -> Position:
            moved_ms = at.moved_ms + (later_ms if at.moved_ms > after_ms else 0)
            return at._replace(reading=moved(at.reading), moved_ms=moved_ms)

        def moved_decision(decision: Decision) -> Decision:
            step, place = decision.step, decision.place
            if step.new.steady_ms <= after_ms:
                return decision
            is_outage = step.old.steady_ms <= after_ms
            if place.open and not is_outage:
                place = place._replace(open=place.open.shifted(shift_ms))
            return decision._replace(
                before=moved_position(decision.before),
                step=step._replace(old=moved(step.old), new=moved(step.new)),
                place=place,
                until_ms=decision.until_ms + later_ms,
                is_open=decision.is_open or (is_outage and not (step.reason or decision.is_fixed)),
            )

        self.ledger.shift(shift_ms, counter.rules)
        counter.at = moved_position(counter.at)
        counter.waiting = list(map(moved, counter.waiting))
        counter.decisions = list(map(moved_decision, counter.decisions))
        counter.reclassify()

    def _doubtful_steps(self) -> dict[int, Step]:
        """Return each doubtful step that may still be corrected, by the number of its span."""
        decisions = self.counter.decisions
        return {each.place.step_number: each.step for each in decisions if each.step.reason}

    def _report_doubtful_steps(self, before: dict[int, Step], time_ms: int) -> None:
        now, ledger, rules = self._doubtful_steps(), self.ledger, self.counter.rules
        for number, step in now.items():
            if number not in before:
                self.events.append(notices.step_event(ledger.span(step, rules)))
        for number, step in before.items():
            if number not in now:
                was_false = all(each.step.new != step.new for each in self.counter.decisions)
                span = ledger.span(step, rules)
                self.events.append(notices.explained_event(span, time_ms, was_false=was_false))

    def _change_meter(self, reading: CounterReading, time_ms: int, part: str, old: str) -> None:
        ledger, identity = self.ledger, self.state.identity
        last = format_amount(self.counter.at.reading.value, ledger.unit)
        names = (ledger.device, ledger.point)
        event = notices.change_event(*names, time_ms, part, old, identity[part], last)
        self.change_events.append(event)
        self.counter.change_meter(reading, notices.reason_for(part), identity["unit"])


def _count_and_value(
    observation: Observation, position: int, rules: Rules, is_wide: bool
) -> tuple[float, float, bool]:
    count = observation.counts[position]
    if type(count) is int:
        return count, observation.values[position], is_wide
    return without_noise(count, rules.counting, is_wide)


def _identity(observation: Observation, unit: str, rules: Rules) -> dict[str, str]:
    counting = rules.counting
    serial_number = {_SERIAL_NUMBER: observation.identity} if observation.identity else {}
    scaling = {"unit": unit, "scale": str(counting.scale), "offset": str(counting.offset)}
    return serial_number | dict(counting.source) | scaling
