"""Takes readings of the past through the same rules as collected ones."""

from collections.abc import Sequence

from historian.model.samples import Column
from historian.model.spans import LedgerEntry, Span, Withdrawal
from historian.pipeline.totals.clock import UNKNOWN_STOP_MS
from historian.pipeline.totals.counter import Counter
from historian.pipeline.totals.ledger import Ledger, Place
from historian.pipeline.totals.readings import Reading, count_of, without_noise
from historian.pipeline.totals.rules import Peak, Rules


class Recount:
    """It begins with the first reading, or with `go_on_from`."""

    def __init__(
        self, device: str, column: Column, day_shift_ms: int, peaks: Sequence[Peak] = ()
    ) -> None:
        """`peaks` are what the counter had shown before the first reading."""
        self._device, self._day_shift_ms = device, day_shift_ms
        self._peaks = tuple(peak._replace(since_ms=0) for peak in peaks)
        self.counter: Counter | None = None
        self._first_number = 0
        self.use(column)

    def use(self, column: Column) -> None:
        """The next readings have this meaning."""
        assert column.counting is not None
        self.column, self._rules = column, Rules(column.counting, column.hold_seconds)
        if self.counter:
            self.counter.use(self._rules)

    def go_on_from(self, counter: Counter) -> None:
        self.counter, self._first_number = counter, counter.ledger.place.number
        counter.ledger.day_shift_ms = self._day_shift_ms
        counter.use(self._rules)

    def take(self, time_ms: int, value: float, change_reason: str | None = None) -> None:
        """With a `change_reason`, the reading is the first of another meter."""
        counter, column, counting = self.counter, self.column, self._rules.counting
        if type(count := count_of(value, counting)) is not int:
            count, value, _ = without_noise(count, counting, counting.type != "float32")
        if counter is None:
            ledger = Ledger(self._device, column.name, column.unit, Place(max(time_ms, 1)))
            counter = Counter(self._rules, Reading(count, value, time_ms, 0), ledger)
            counter.at = counter.at._replace(peaks=self._peaks)
            self.go_on_from(counter)
            return
        last = counter.waiting[-1] if counter.waiting else counter.at.reading
        passed_ms = time_ms - last.time_ms
        if passed_ms <= 0:  # The clock went back.
            passed_ms = UNKNOWN_STOP_MS
        reading = Reading(count, value, time_ms, last.steady_ms + passed_ms)
        counter.forget_old_decisions()
        if change_reason or column.unit != counter.ledger.unit:
            counter.decide_all()
            counter.change_meter(reading, change_reason or "unit_changed", column.unit)
        else:
            counter.take(reading)

    def finish(self) -> list[LedgerEntry]:
        """Decide what waits, and return what the ledger gains. Withdrawn spans are left out."""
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
