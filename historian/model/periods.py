"""Divides time into the site's hours, days, months and years.

Years and months consist of whole days, and days of whole hours. A day runs from `day_starts` to
`day_starts` in local time. Its hours are counted from its start: with 06:30, they start at :30.
"""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import count, pairwise, takewhile
from typing import Literal, NamedTuple

from historian.model.times import DAY_MS, HOUR_MS, day_of, day_start_ms, to_ms

Period = Literal["hour", "day", "month", "year"]

USUAL_MS: dict[Period, int] = {
    "hour": HOUR_MS,
    "day": DAY_MS,
    "month": 730 * HOUR_MS,
    "year": 8766 * HOUR_MS,
}


class Calendar(NamedTuple):
    zone: tzinfo
    day_starts: time

    def periods(self, by: Period, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """Return the start and the end of each whole period that overlaps a range."""
        months = {"month": 1, "year": 12}.get(by)
        edges = self._months(start_ms, months) if months else self.edges(USUAL_MS[by], start_ms)
        return takewhile(lambda period: period[0] < end_ms, pairwise(edges))

    def period_at(self, by: Period, time_ms: int) -> tuple[int, int]:
        """Return the start and the end of the period that contains a time."""
        return next(self.periods(by, time_ms, time_ms + 1))

    def edges(self, every_ms: int, time_ms: int) -> Iterator[int]:
        """Yield the start of the bucket that contains `time_ms`, and of every later bucket.

        Buckets of up to an hour follow elapsed time. Longer buckets follow local time, so that a
        work shift keeps its hours when daylight saving time starts or ends. Buckets shorter than a
        day start again with each day. Longer buckets are whole days, and weeks start on Monday.
        """
        edge_ms = None
        for later_ms in self._edges_near(every_ms, time_ms):
            if edge_ms is not None and later_ms <= edge_ms:
                continue  # This local time was skipped when the clocks went forward.
            if edge_ms is not None and later_ms > time_ms:
                yield edge_ms
            edge_ms = later_ms

    def _edges_near(self, every_ms: int, time_ms: int) -> Iterator[int]:
        days = max(1, every_ms // DAY_MS)
        first = day_of(time_ms, *self).toordinal()
        for day in map(date.fromordinal, count(first - (first - 1) % days, days)):
            start_ms = day_start_ms(day, *self)
            if every_ms <= HOUR_MS:
                end_ms = day_start_ms(day + timedelta(days=1), *self)
                start_ms += max(0, time_ms - start_ms) // every_ms * every_ms
                yield from range(start_ms, end_ms, every_ms)
            else:
                yield start_ms
                begins = datetime.combine(day, self.day_starts, self.zone)
                for offset_ms in range(every_ms, DAY_MS, every_ms):
                    yield to_ms(begins + timedelta(milliseconds=offset_ms))

    def _months(self, time_ms: int, months: int) -> Iterator[int]:
        day = day_of(time_ms, *self)
        for number in count((day.year * 12 + day.month - 1) // months * months, months):
            yield day_start_ms(date(number // 12, number % 12 + 1, 1), *self)
