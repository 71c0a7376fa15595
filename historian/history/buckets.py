"""Divides the time of a query into buckets, as `--every`, `--between`, `--from` and `--to` say."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from historian.model.daily import DailyRange
from historian.model.errors import UsageError
from historian.model.periods import USUAL_MS, Calendar, Period
from historian.model.quantities import parse_duration
from historian.model.times import DAY_MS

_SAME_AS = {"hour": "1h", "day": "1d", "week": "1w"}
_OF_MONTHS: dict[str, Period] = {"month": "month", "year": "year"}


class Bucket(NamedTuple):
    time_ms: int
    """The time of its rows."""
    ranges: Sequence[tuple[int, int]]
    """The parts of the bucket that the query asks for, in time order. There is at least one."""


class Every(NamedTuple):
    """The length of the buckets."""

    usual_ms: int
    period: Period | None = None
    """It is set for months and years, whose lengths differ."""

    @classmethod
    def parse(cls, text: str) -> "Every":
        """Return what `--every` means, or raise a UsageError."""
        word = text.strip().lower()
        if period := _OF_MONTHS.get(word):
            return cls(USUAL_MS[period], period)
        try:
            every_ms = round(parse_duration(_SAME_AS.get(word, text)) * 1000)
        except ValueError as error:
            raise UsageError(
                f"--every: {error}. You can also write hour, day, week, month or year."
            ) from None
        if every_ms < 1:
            raise UsageError("--every: a bucket lasts at least 1ms.")
        if every_ms > DAY_MS and (every_ms % DAY_MS or every_ms > 3660 * DAY_MS):
            raise UsageError(
                '--every: above one day, write whole days, such as "2d", up to "3660d".'
            )
        return cls(every_ms)

    def most_in(self, length_ms: int) -> int:
        """Return an upper bound of the number of buckets that overlap a time of this length."""
        # The first and the last bucket can be shorter, and so can those at each change of day.
        days = length_ms // DAY_MS + 2
        return length_ms // self.usual_ms + 2 * days + 2


class Division(NamedTuple):
    """The buckets of one query."""

    calendar: Calendar
    every: Every
    start_ms: int
    end_ms: int
    between: DailyRange | None = None

    def buckets(self, from_ms: int) -> Iterator[Bucket]:
        """Yield the bucket that contains a time and all later ones, unless they have no ranges."""
        first_ms, _ = next(self._whole(from_ms))
        for time_ms, parts in groupby(self._parts(max(first_ms, self.start_ms)), itemgetter(0)):
            yield Bucket(time_ms, [part for _, part in parts])

    def end_of(self, bucket: Bucket) -> int:
        """Return the start of the following bucket."""
        return next(self._whole(bucket.time_ms))[1]

    def _parts(self, from_ms: int) -> Iterator[tuple[int, tuple[int, int]]]:
        """Yield the ranges that the query asks for, each with the start of its bucket."""
        everything = from_ms, self.end_ms
        for low, high in self.between.ranges(*everything) if self.between else [everything]:
            for start_ms, end_ms in self._whole(low):
                yield start_ms, (max(start_ms, low), min(end_ms, high))
                if end_ms >= high:
                    break

    def _whole(self, from_ms: int) -> Iterator[tuple[int, int]]:
        if self.every.period:
            return self.calendar.periods(self.every.period, from_ms, self.end_ms)
        return pairwise(self.calendar.edges(self.every.usual_ms, from_ms))
