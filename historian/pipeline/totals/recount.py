"""Calculates a ledger from stored or imported readings, by the same rules as for polled ones.

The step to a reading that a person has entered follows `RulesByEye`.
"""

from collections.abc import Sequence
from typing import Any

from historian.model.samples import Column
from historian.model.spans import LedgerEntry, Span, Withdrawal
from historian.pipeline.totals.clock import UNKNOWN_STOP_MS, CounterClock
from historian.pipeline.totals.counter import TrackedCounter
from historian.pipeline.totals.ledger import Ledger, LedgerPlace
from historian.pipeline.totals.readings import CounterReading, count_of, without_noise
from historian.pipeline.totals.rules import Peak, Rules, RulesByEye
from historian.pipeline.totals.saved import CounterState, state_to_json


class Recount:
    """Counts one series of readings. It starts at the first reading, or with `continue_from`."""

    def __init__(
        self, device: str, column: Column, day_shift_ms: int, peaks: Sequence[Peak] = ()
    ) -> None:
        """Prepare to count. `peaks` are what was learned about the counter before the series."""
        self._device, self._day_shift_ms = device, day_shift_ms
        self._peaks = tuple(peak._replace(since_ms=0) for peak in peaks)
        self.counter: TrackedCounter | None = None
        self._first_number = 0
        self.use(column)

    def use(self, column: Column) -> None:
        """Interpret the next readings as values of this column."""
        assert column.counting is not None
        rules = RulesByEye if column.origin == "entered" else Rules
        self.column, self._rules = column, rules(column.counting, column.hold_seconds)
        if self.counter:
            if rules.is_by_eye:
                self.counter.decide_all()
            self.counter.use(self._rules)

    def continue_from(self, counter: TrackedCounter) -> None:
        self.counter, self._first_number = counter, counter.ledger.place.number
        counter.ledger.day_shift_ms = self._day_shift_ms
        self.use(self.column)

    def take(self, time_ms: int, value: float, change_reason: str | None = None) -> None:
        """Process the next reading. With a `change_reason`, the step to it is excluded."""
        counter, column, counting = self.counter, self.column, self._rules.counting
        if type(count := count_of(value, counting)) is not int:
            count, value, _ = without_noise(count, counting, counting.type != "float32")
        if counter is None:
            ledger = Ledger(self._device, column.name, column.unit, LedgerPlace(max(time_ms, 1)))
            counter = TrackedCounter(self._rules, CounterReading(count, value, time_ms, 0), ledger)
            counter.at = counter.at._replace(peaks=self._peaks)
            self.continue_from(counter)
            return
        last = counter.waiting[-1] if counter.waiting else counter.at.reading
        passed_ms = time_ms - last.time_ms
        if passed_ms <= 0:  # The clock went back.
            passed_ms = UNKNOWN_STOP_MS
        reading = CounterReading(count, value, time_ms, last.steady_ms + passed_ms)
        counter.forget_old_decisions()
        if change_reason or column.unit != counter.ledger.unit:
            counter.decide_all()
            counter.change_meter(reading, change_reason or "unit_changed", column.unit)
        else:
            counter.take(reading)

    def state(self) -> dict[str, Any]:
        """Return the state to save, from which counting continues after the last reading."""
        assert self.counter is not None
        reading = self.counter.at.reading
        clock = CounterClock(reading.time_ms, reading.steady_ms)
        return state_to_json(CounterState(self.counter, clock, {}))

    def finish(self) -> list[LedgerEntry]:
        """Decide the waiting readings, and return the new entries without the withdrawn spans."""
        if self.counter is None:
            return []
        ledger = self.counter.ledger
        self.counter.decide_all()
        ledger.close()
        earlier: list[LedgerEntry] = []
        spans: dict[int, Span] = {}
        for entry in ledger.entries:
            if isinstance(entry, Span):
                spans[entry.number] = entry
            elif isinstance(entry, Withdrawal):
                for number in range(entry.first, entry.last + 1):
                    spans.pop(number, None)
                if entry.first < self._first_number:
                    earlier.append(entry)
        ledger.entries.clear()
        return earlier + [spans[number] for number in sorted(spans)]
