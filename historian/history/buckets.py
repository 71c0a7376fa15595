"""Cuts time into buckets that begin with the site's day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import count

from historian.model.times import DAY_MS, HOUR_MS, day_of, day_start_ms, to_ms

MAX_BUCKETS = 100_000_000
"""In one query: three years of seconds."""


@dataclass(frozen=True)
class Buckets:
    """Up to an hour, buckets follow elapsed time. Longer ones follow the site's clocks.

    So a shift keeps its hours when the clocks change. Buckets under a day begin anew with each
    day, and whole weeks begin on Monday.
    """

    every_ms: int
    zone: tzinfo
    day_starts: time

    def __post_init__(self) -> None:
        if self.every_ms < 1:
            raise ValueError("a bucket lasts at least 1ms")
        if self.every_ms > DAY_MS and (self.every_ms % DAY_MS or self.every_ms > 3660 * DAY_MS):
            raise ValueError('past one day, write whole days, such as "2d", up to "3660d"')

    def edges(self, time_ms: int) -> Iterator[int]:
        """The start of the bucket that holds `time_ms`, and of every one after it."""
        edge_ms = None
        for later_ms in self._edges_near(time_ms):
            if edge_ms is not None and later_ms <= edge_ms:
                continue  # The clocks skipped it.
            if edge_ms is not None and later_ms > time_ms:
                yield edge_ms
            edge_ms = later_ms

    def _edges_near(self, time_ms: int) -> Iterator[int]:
        days = max(1, self.every_ms // DAY_MS)
        first = day_of(time_ms, self.zone, self.day_starts).toordinal()
        for day in map(date.fromordinal, count(first - (first - 1) % days, days)):
            start_ms = day_start_ms(day, self.zone, self.day_starts)
            if self.every_ms <= HOUR_MS:
                end_ms = day_start_ms(day + timedelta(days=1), self.zone, self.day_starts)
                start_ms += max(0, time_ms - start_ms) // self.every_ms * self.every_ms
                yield from range(start_ms, end_ms, self.every_ms)
            else:
                begins = datetime.combine(day, self.day_starts, self.zone)
                for offset_ms in range(0, DAY_MS, self.every_ms):
                    yield to_ms(begins + timedelta(milliseconds=offset_ms))
