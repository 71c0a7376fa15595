"""The site's calendar. Months are made of whole days, and days of whole hours.

A day runs from `day_starts` to `day_starts` on the local clock, and its hours are counted from its
start: with 06:30, they begin at half past.
"""

from collections.abc import Iterator
from datetime import date, time, timedelta, tzinfo
from typing import Literal, NamedTuple

from historian.model.times import HOUR_MS, day_of, day_start_ms

Period = Literal["hour", "day", "month"]

USUAL_MS: dict[Period, int] = {"hour": HOUR_MS, "day": 24 * HOUR_MS, "month": 730 * HOUR_MS}


class Calendar(NamedTuple):
    zone: tzinfo
    day_starts: time

    def periods(self, by: Period, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """The start and end of each whole period that reaches into a range."""
        day = day_of(start_ms, *self)
        day = day.replace(day=1) if by == "month" else day
        low = day_start_ms(day, *self)
        while low < end_ms:
            day = _next_month(day) if by == "month" else day + timedelta(days=1)
            high = day_start_ms(day, *self)
            stride = HOUR_MS if by == "hour" else max(high - low, 1)
            for begin in range(low, min(high, end_ms), stride):
                if (end := min(begin + stride, high)) > start_ms:
                    yield begin, end
            low = high

    def period_at(self, by: Period, time_ms: int) -> tuple[int, int]:
        """The start and end of the period that holds a time."""
        return next(self.periods(by, time_ms, time_ms + 1))


def _next_month(first: date) -> date:
    return (first + timedelta(days=31)).replace(day=1)
