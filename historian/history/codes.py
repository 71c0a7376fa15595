"""Finds the codes that a state or a status word had in each bucket of a trend.

Every code that is found was really sampled. If a bucket may have had other codes, it says so.
"""

from collections import defaultdict
from typing import Any

from historian.history.dense import DenseAccumulator
from historian.history.figures import Figures, HeldSample
from historian.model.queries import Codes
from historian.model.times import HOUR_MS
from historian.store import Stretch, Summary

_SEARCHED_SAMPLES = 100_000
"""The most samples that one trend reads to find the codes that hourly summaries do not name."""
_Key = tuple[str, int, str]
"""A point, the number of a bucket, and a unit."""


class CodeAccumulator(DenseAccumulator):
    """Collects the codes of points, besides their figures."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._seen: dict[_Key, set[float]] = defaultdict(set)
        self._held_ms: dict[_Key, dict[float, int]] = defaultdict(lambda: defaultdict(int))
        self._mixed: list[tuple[_Key, Summary]] = []
        """The hours that may have a code between their lowest and their highest."""

    def add_hour(self, point: str, summary: Summary) -> Figures:
        key = point, self._number(summary.start_ms), summary.unit
        if summary.min is not None and summary.max is not None:
            named = summary.min, summary.max, summary.first, summary.last
            self._seen[key].update(each for each in named if each is not None)
            if summary.max - summary.min > 1:
                self._mixed.append((key, summary))
        elif summary.mean is not None:  # One earlier sample is valid in this hour.
            self._seen[key].add(round(summary.mean, 3))
        return super().add_hour(point, summary)

    def codes(self, point: str, unit: str) -> dict[int, Codes]:
        """Return the codes of each bucket that has any, by the bucket's number."""
        incomplete, found = self._search(point), {}
        for number in range(len(self._edges) - 1):
            key, figures = (point, number, unit), self.figures[point, number, unit]
            seen = self._seen[key] | {code for code, ms in self._held_ms[key].items() if ms > 0}
            if figures.count:
                seen |= {figures.min, figures.max, figures.last}
            if seen and figures.mean is not None:
                last = figures.last if figures.count else max(seen)
                found[number] = Codes(sorted(seen), last, key not in incomplete)
        return found

    def _search(self, point: str) -> set[_Key]:
        """Read the samples of mixed hours. Return the buckets of those that were not read."""
        incomplete, left = set(), _SEARCHED_SAMPLES
        for key, summary in sorted(self._mixed, key=lambda each: _priority(each[1]), reverse=True):
            if key[0] != point:
                continue
            if summary.count > left or self._expired([summary.start_ms]):
                incomplete.add(key)
                continue
            left -= summary.count
            hour = summary.start_ms, summary.start_ms + HOUR_MS
            for each in self.stretches([point], *hour):
                if not each.is_bad and each.column.unit == summary.unit:
                    self._seen[key].update(map(float, set(each.values)))
        return incomplete

    def _add_stretch(self, stretch: Stretch) -> None:
        for number, first, end in self._divide(stretch.times_ms):
            key = stretch.column.name, number, stretch.column.unit
            self._seen[key].update(map(float, set(stretch.values[first:end])))
        super()._add_stretch(stretch)

    def _hold(
        self, point: str, sample: HeldSample, start_ms: int, end_ms: int, sign: int = 1
    ) -> None:
        super()._hold(point, sample, start_ms, end_ms, sign)
        valid = max(sample.time_ms, start_ms), min(sample.until_ms, end_ms)
        for number, span_ms in self._parts(*valid):
            self._held_ms[point, number, sample.unit][sample.value] += sign * span_ms


def _priority(summary: Summary) -> tuple[bool, int]:
    """Prefer an hour whose sum proves that it has a third code, and then the newer hour."""
    low, high = summary.min or 0.0, summary.max or 0.0
    return (summary.sum - summary.count * low) % (high - low) > 0, summary.start_ms
