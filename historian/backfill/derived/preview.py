"""Shows what `recalculate` would change for a calculated point. It does not write to the store."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from historian.backfill.derived.following import Following
from historian.backfill.derived.point import settled_until
from historian.backfill.derived.windows import Comparison, Window
from historian.backfill.differences import Difference, ledger_differences
from historian.config.model import Config
from historian.history.billed import BilledLedger
from historian.model.batch import Changes
from historian.model.calculations import PointName
from historian.model.periods import Calendar, Period
from historian.model.spans import QUARTER_MS, Span
from historian.pipeline.totals.ledger import day_shift_ms
from historian.store import Reader
from historian.store.database import FOREVER

_Held = tuple[int, int, float, str]
"""A sample's time, the end of its hold time, its value and its unit."""


class Preview:
    """The past of one calculated point, as its present formula gives it from `start_ms` on."""

    def __init__(
        self, reader: Reader, config: Config, name: PointName, now_ms: int, *, is_running: bool
    ) -> None:
        following = Following(reader, reader.states(), is_running=is_running)
        following.configure(config, now_ms, Changes())
        self._point, self._calendar = following.points[name], BilledLedger(reader, config).calendar
        self._comparison = Comparison(reader, now_ms, day_shift_ms(config), is_running)
        self.pruned_until_ms: int | None = None
        """Set if the range has a time for which the samples of an input have been pruned."""

    def differences(
        self, start_ms: int, by: Period, show: Callable[[int, int], None]
    ) -> list[Difference]:
        """Return each period's quantity, or its mean if the point is not a counter."""
        definitions, now_ms = (
            self._point.recalculated(self._comparison.reader, start_ms),
            self._comparison.now_ms,
        )
        low = (start_ms - 1) // QUARTER_MS * QUARTER_MS if definitions.is_counter else start_ms
        high, settled_ms = (now_ms // QUARTER_MS + 1) * QUARTER_MS, settled_until(now_ms)
        since_ms = self._point.definitions[-1].since_ms
        if definitions.is_counter and self._comparison.is_running and since_ms <= settled_ms:
            high = settled_ms  # The collector is calculating the rest with the same formula.

        def windows() -> Iterator[Window]:
            for window in self._comparison.windows(definitions, low, high, since_ms):
                show(window.end_ms - low, high - low)
                if window.is_pruned:
                    self.pruned_until_ms = window.end_ms
                elif window.start_ms < window.end_ms:
                    yield window

        rows = (self._quantities if definitions.is_counter else self._means)(windows(), by)
        return [row for row in rows if row.end_ms > start_ms]

    def _quantities(self, windows: Iterable[Window], by: Period) -> Iterator[Difference]:
        reader, name = self._comparison.reader, self._point.name
        old: Counter[Span] = Counter()
        new: Counter[Span] = Counter()
        for window in windows:  # A long span is in several windows.
            stored = reader.spans(*name, window.start_ms, window.end_ms)
            _unite(old, (span for span in stored if span.term))
            _unite(new, window.spans)
        return ledger_differences(
            reader, self._calendar, by, list(old.elements()), list(new.elements())
        )

    def _means(self, windows: Iterable[Window], by: Period) -> Iterator[Difference]:
        old, new = _Means(self._calendar, by), _Means(self._calendar, by)
        for window in windows:
            old.add(
                (s.time_ms, s.until_ms, s.input.value, s.input.unit) for s in window.stored_samples
            )
            columns = ((poll, poll.layout.columns[0]) for poll in window.polls)
            new.add(
                (p.time_ms, p.time_ms + round(c.hold_seconds * 1000), p.values[0], c.unit)
                for p, c in columns
            )
        before, after = (each.finish(self._comparison.now_ms) for each in (old, new))
        for key in sorted(before.keys() | after.keys()):
            means = before.get(key), after.get(key)
            change = None if None in means else round(after[key] - before[key], 9)
            yield Difference(*key, *means, change)


def _unite(spans: Counter[Span], more: Iterable[Span]) -> None:
    for span, count in Counter(more).items():
        spans[span] = max(spans[span], count)


class _Means:
    """Adds up the time-weighted mean of each period and unit, from samples in time order."""

    def __init__(self, calendar: Calendar, by: Period) -> None:
        self._calendar, self._by = calendar, by
        self._last: _Held = (0, 0, 0.0, "")
        self._period = 0, 0
        self._sums: dict[tuple[int, int, str], list[float]] = defaultdict(lambda: [0.0, 0.0])

    def add(self, samples: Iterable[_Held]) -> None:
        for sample in samples:
            (low, until_ms, value, unit), self._last = self._last, sample
            while value == value and low < (end_ms := min(until_ms, sample[0])):
                if low >= self._period[1]:
                    self._period = self._calendar.period_at(self._by, low)
                high, sums = min(end_ms, self._period[1]), self._sums[*self._period, unit]
                sums[0] += value * (high - low)
                sums[1] += high - low
                low = high

    def finish(self, end_ms: int) -> dict[tuple[int, int, str], float]:
        self.add([(end_ms, FOREVER, 0.0, "")])
        return {key: float(f"{area / length:.12g}") for key, (area, length) in self._sums.items()}
