"""Estimates the number of rows of `query --every`, without calculating them.

Calculating a million rows only to count them takes about 20 seconds. The estimates tell much sooner
whether the rows fit in a workbook, unless their number is near the limit or the data has many gaps.
"""

from collections.abc import Iterator, Sequence
from functools import cache

from historian.history.aggregate import end_of_data_ms, next_data_ms
from historian.history.buckets import Division
from historian.history.downtime import downtime
from historian.history.figures import join_hours
from historian.model.queries import Aggregation
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader

_CUT_BUCKETS = 2
"""A range of time may begin and end inside a bucket."""


class RowBounds:
    """Gives an upper and a lower bound. No sample is valid after `until_ms`."""

    def __init__(
        self,
        reader: Reader,
        points: Sequence[tuple[str, str]],
        aggs: Sequence[Aggregation],
        division: Division,
        until_ms: int,
        wide: bool,
    ) -> None:
        self._reader, self._points, self._aggs, self._wide = reader, points, aggs, wide
        self._every, self._between = division.every, division.between
        self._span = division.start_ms, until_ms

    def most(self) -> int:
        start_ms, until_ms = self._span
        extents = [self._reader.extent(device, *self._span) for device in dict(self._points)]
        length_ms = min(until_ms, end_of_data_ms(extents)) - next_data_ms(extents, start_ms)
        units = 1 if self._wide else sum(len(self._reader.units(*each)) for each in self._points)
        return self._every.most_in(max(0, length_ms)) * len(self._aggs) * units

    def least(self, enough: int) -> int:
        """Count the rows of the hours without a gap. Stop when there are more than `enough`."""
        if self._every.usual_ms >= DAY_MS:  # Such buckets are few, and have their own rules.
            return 0
        total, doubtful_hours = 0, cache(self._doubtful_hours)
        for device, point in self._points:
            rows = sum(self._rows_of_point(device, point, doubtful_hours(device)))
            total = max(total, rows) if self._wide else total + rows
            if total > enough:
                break
        return total

    def _rows_of_point(self, device: str, point: str, doubtful: set[int]) -> Iterator[int]:
        every_ms, hold_ms = self._every.usual_ms, self._reader.longest_hold_ms(device, point)
        # Without a gap, each bucket has a mean. Each time as long as the hold time has a sample.
        sampled_ms = every_ms if hold_ms <= every_ms else every_ms + hold_ms
        steps_ms = [every_ms if a == "mean" else sampled_ms for a in self._aggs if a != "outside"]
        covered = [
            each.start_ms
            for each in self._reader.summaries(device, point, *self._span)
            if each.covered_seconds * 1000 >= HOUR_MS and each.start_ms // HOUR_MS not in doubtful
        ]
        for low, high in join_hours(covered):
            run = max(low, self._span[0]), min(high, self._span[1])
            for start_ms, end_ms in self._between.ranges(*run) if self._between else [run]:
                for step_ms in steps_ms:
                    yield max(0, (end_ms - start_ms) // step_ms - _CUT_BUCKETS)

    def _doubtful_hours(self, device: str) -> set[int]:
        """Return the hours that may lack rows, although their summary has no gap."""
        extent = self._reader.extent(device, *self._span)
        hours = range(extent.hours[0] if extent.hours else 0, end_of_data_ms([extent]) // HOUR_MS)
        doubtful = set[int]()
        needs_samples = self._between or self._every.usual_ms % HOUR_MS
        if needs_samples and (expired := self._reader.expired(device, extent.hours)):
            # An expired sample can have been valid in the following hours too.
            held_hours = max(extent.holds_ms.values()) // HOUR_MS + 1
            doubtful.update(range(min(expired), max(expired) + held_hours + 1))
        for gap in downtime(self._reader):
            first, last = gap.start_ms // HOUR_MS, gap.end_ms // HOUR_MS
            doubtful.update(range(max(first, hours.start), min(last, hours.stop) + 1))
        return doubtful
