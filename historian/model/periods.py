"""Divides time into the site's hours, days, months and years.

Years and months consist of whole days, and days of whole hours. A day runs from `day_starts` to
`day_starts` in local time. Its hours are counted from its start: with 06:30, they start at :30.
A closed month keeps the time zone and the `day_starts` with which it was closed.
"""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import count, pairwise, takewhile
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from historian.model.seals import Seal
from historian.model.times import (
    DAY_MS,
    HOUR_MS,
    day_of,
    day_start_ms,
    parse_day_or_time,
    to_datetime,
    to_ms,
)

Period = Literal["hour", "day", "month", "year"]

USUAL_MS: dict[Period, int] = {
    "hour": HOUR_MS,
    "day": DAY_MS,
    "month": 730 * HOUR_MS,
    "year": 8766 * HOUR_MS,
}
_DAY = timedelta(days=1)


class Calendar(NamedTuple):
    zone: tzinfo
    day_starts: time
    closed: tuple[Seal, ...] = ()
    """The closed months whose days differ from those that `zone` and `day_starts` give."""

    @classmethod
    def of_seal(cls, seal: Seal) -> "Calendar":
        """Return the calendar with which a month was closed."""
        return cls(ZoneInfo(seal.timezone), time.fromisoformat(seal.day_starts))

    def keeping(self, seals: Iterable[Seal]) -> "Calendar":
        """Return a calendar in which these closed months keep the days of their closing."""
        return self._replace(
            closed=tuple(
                seal
                for seal in seals
                if Calendar.of_seal(seal) != self
                or self.period_at("month", seal.start_ms) != (seal.start_ms, seal.end_ms)
            )
        )

    def start_of(self, day: date) -> int:
        """Return the time at which a day starts."""
        for seal in self.closed:
            if seal.month == f"{day:%Y-%m}":
                return seal.start_ms if day.day == 1 else Calendar.of_seal(seal).start_of(day)
            if seal.month == f"{day - _DAY:%Y-%m}":
                return seal.end_ms
        return day_start_ms(day, self.zone, self.day_starts)

    def day_at(self, time_ms: int) -> date:
        """Return the day that a time belongs to."""
        day = day_of(time_ms, self.zone, self.day_starts)
        while self.closed and time_ms >= self.start_of(day + _DAY):
            day += _DAY
        while self.closed and time_ms < self.start_of(day):
            day -= _DAY
        return day

    def parse_time(self, text: str, now_ms: int) -> int:
        """Return the time that `text` means, or raise a ValueError that says what to write."""
        found = parse_day_or_time(text, self.zone, self.day_starts, now_ms)
        return self.start_of(found) if isinstance(found, date) else found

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
        first = self.day_at(time_ms).toordinal()
        for day in map(date.fromordinal, count(first - (first - 1) % days, days)):
            start_ms = self.start_of(day)
            if every_ms <= HOUR_MS:
                end_ms = self.start_of(day + _DAY)
                start_ms += max(0, time_ms - start_ms) // every_ms * every_ms
                yield from range(start_ms, end_ms, every_ms)
            else:
                yield start_ms
                begins = datetime.combine(day, self.day_starts, self.zone)
                if to_ms(begins) != start_ms:  # The day is in a closed month, or follows one.
                    begins = to_datetime(start_ms, self.zone)
                for offset_ms in range(every_ms, DAY_MS, every_ms):
                    edge_ms = to_ms(begins + timedelta(milliseconds=offset_ms))
                    yield min(edge_ms, self.start_of(day + _DAY)) if self.closed else edge_ms

    def _months(self, time_ms: int, months: int) -> Iterator[int]:
        day = self.day_at(time_ms)
        for number in count((day.year * 12 + day.month - 1) // months * months, months):
            yield self.start_of(date(number // 12, number % 12 + 1, 1))
