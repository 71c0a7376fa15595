"""Calculates the figures of a trend quickly, and finds the times of its extremes.

The figures are those of an `Accumulator`. But the samples of a bucket are added together, by
Python's built-in functions, and not one by one.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from operator import mul, sub
from typing import Any

from historian.history.figures import Accumulator, Figures, HeldSample
from historian.model.queries import Extreme
from historian.model.times import HOUR_MS
from historian.store import Stretch, Summary
from historian.store.hours import hold_ms

LOWEST, HIGHEST = 1, -1
"""Multiplied by one of these, the value that is wanted is the smallest."""
_FIRST_SEARCH_MS = 60_000


class DenseAccumulator(Accumulator):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._extremes: dict[tuple[str, str, int], tuple[float, int, bool]] = {}
        """The fields of an `Extreme`, with the value times the side, by point, unit and side."""
        self._spanned: tuple[Sequence[int], int, list[int]] = (), 0, []
        """The arguments and the result of the last call of `_spans_ms`."""

    def add_hour(self, point: str, summary: Summary) -> Figures:
        if summary.min is not None and summary.max is not None:
            self._note((point, summary.unit, LOWEST), summary.min, summary.start_ms, False)
            self._note((point, summary.unit, HIGHEST), summary.max, summary.start_ms, False)
        return super().add_hour(point, summary)

    def extreme(self, point: str, unit: str, side: int, *, search: bool) -> Extreme | None:
        """Return the first lowest or highest sample. With `search`, look for it in its hour."""
        if (found := self._extremes.get((point, unit, side))) is None:
            return None
        value, time_ms, is_exact = side * found[0], *found[1:]
        if search and not is_exact:
            for each in self.stretches([point], time_ms, time_ms + HOUR_MS):
                if each.column.unit == unit and value in each.values:
                    return Extreme(value, each.times_ms[each.values.index(value)])
        return Extreme(value, time_ms, is_exact)

    def value_at_start(self, point: str, unit: str) -> float | None:
        """Return the value of an earlier sample that is still valid at the first edge."""
        held = self._held_at(self._edges[0], [point] if point in self._points else []).get(point)
        return held.value if held and held.unit == unit else None

    def stretches(self, points: list[str], start_ms: int, end_ms: int) -> Iterator[Stretch]:
        return self._reader.stretches(self._device, points, start_ms, end_ms, self._extent.fresh_ms)

    def _first_times(self, points: list[str], start_ms: int, end_ms: int) -> dict[str, int]:
        found: dict[str, int] = {}
        for each in self.stretches(points, start_ms, end_ms):
            found.setdefault(each.column.name, each.times_ms[0])
        return found

    def _held_at(self, time_ms: int, points: list[str]) -> dict[str, HeldSample]:
        """Search backwards in growing ranges, because a hold time can be a year."""
        found: dict[str, HeldSample] = {}
        holds_ms, done_ms = self._extent.holds_ms, 0
        while missing := [p for p in points if p not in found and holds_ms[p] > done_ms]:
            back_ms = min(8 * done_ms or _FIRST_SEARCH_MS, max(holds_ms[p] for p in missing))
            for each in self.stretches(missing, time_ms - back_ms, time_ms - done_ms):
                found[each.column.name] = _last_sample(each)
            done_ms = back_ms
        return {p: s for p, s in found.items() if s.value == s.value and s.until_ms > time_ms}

    def _note(self, key: tuple[str, str, int], value: float, time_ms: int, is_exact: bool) -> None:
        new, known = (key[2] * value, time_ms, is_exact), self._extremes.get(key)
        if known is None or new < known:
            self._extremes[key] = new

    def _add_samples(self, start_ms: int, end_ms: int) -> None:
        held = self._held_at(start_ms, self._points)
        for stretch in self.stretches(self._points, start_ms, end_ms):
            point = stretch.column.name
            if before := held.pop(point, None):
                self._hold(point, before, start_ms, stretch.times_ms[0])
            if not stretch.is_bad:
                self._add_stretch(stretch)
                held[point] = _last_sample(stretch)
        for point, sample in held.items():
            self._hold(point, sample, start_ms, end_ms)

    def _add_stretch(self, stretch: Stretch) -> None:
        """Add the samples, but not the time for which the last one is valid."""
        column, times_ms, values, uncertain = stretch
        point, unit, hold = column.name, column.unit, hold_ms(column)
        spans_ms, lows, highs = self._spans_ms(times_ms, hold), [], []
        for number, first, end in self._divide(times_ms):
            own, own_spans_ms = values[first:end], spans_ms[first : end - 1]
            last, last_ms = float(own[-1]), times_ms[end - 1]
            lows.append(low := float(min(own)))
            highs.append(high := float(max(own)))
            figures = self.figures[point, number, unit]
            figures.count += len(own)
            figures.sum += sum(own)
            figures.min, figures.max = min(figures.min, low), max(figures.max, high)
            figures.integral += sum(map(mul, own, own_spans_ms))
            figures.covered_ms += sum(own_spans_ms)
            figures.uncertain |= uncertain
            if last_ms > figures.last_ms:
                figures.last, figures.last_ms = last, last_ms
            if end < len(values):
                sample = HeldSample(last_ms, last_ms + hold, last, unit, uncertain, column.origin)
                self._hold(point, sample, last_ms, times_ms[end])
        for side, value in (LOWEST, min(lows)), (HIGHEST, max(highs)):
            self._note((point, unit, side), value, times_ms[values.index(value)], True)

    def _divide(self, times_ms: Sequence[int]) -> Iterator[tuple[int, int, int]]:
        """Yield the number of each bucket that has some of the times, and their indexes' range."""
        first = 0
        while first < len(times_ms):
            after = bisect_right(self._edges, times_ms[first])
            end = bisect_left(times_ms, self._edges[after], first)
            yield self._numbers[after - 1], first, end
            first = end

    def _spans_ms(self, times_ms: Sequence[int], hold: int) -> list[int]:
        """Return how long each sample but the last is valid. Points often have the same times."""
        if (times_ms, hold) != self._spanned[:2]:
            spans_ms = list(map(sub, times_ms[1:], times_ms))
            if max(spans_ms, default=0) > hold:
                spans_ms = [min(span_ms, hold) for span_ms in spans_ms]
            self._spanned = times_ms, hold, spans_ms
        return self._spanned[2]


def _last_sample(stretch: Stretch) -> HeldSample:
    column, time_ms, value = stretch.column, stretch.times_ms[-1], float(stretch.values[-1])
    until_ms = time_ms + hold_ms(column)
    return HeldSample(time_ms, until_ms, value, column.unit, stretch.is_marked, column.origin)
