"""Reads a counter's consumption in one day, month or year, and in the one before.

Every figure is a row of a report, or a sum of such rows in one unit. While a period is running, it
is compared with the same part of the period before.
"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from historian.model.periods import Calendar, Period
from historian.model.queries import ReportRow, Rows, Selection
from historian.model.spans import exact_sum
from historian.model.times import to_datetime, to_ms
from historian.sdk.plant import History

Length = Literal["day", "month", "year"]

BARS: dict[Length, Period] = {"day": "hour", "month": "day", "year": "month"}
"""What one bar of each kind of period stands for."""
_DAY = timedelta(days=1)


class Chosen(NamedTuple):
    """A day, a month or a year of the site's calendar."""

    per: Length
    first_day: date

    @classmethod
    def around(cls, per: Length, day: date) -> "Chosen":
        first_days = {"day": day, "month": day.replace(day=1), "year": date(day.year, 1, 1)}
        return cls(per, first_days[per])

    @property
    def before(self) -> "Chosen":
        return Chosen.around(self.per, self.first_day - _DAY)

    @property
    def after(self) -> "Chosen":
        most_days = {"day": 1, "month": 31, "year": 366}[self.per]
        return Chosen.around(self.per, self.first_day + most_days * _DAY)

    @property
    def last_day(self) -> date:
        return self.after.first_day - _DAY

    @property
    def name(self) -> str:
        day = self.first_day
        names = {"day": f"%a {day.day} %b %Y", "month": "%B %Y", "year": "%Y"}
        return day.strftime(names[self.per])

    def edges(self, calendar: Calendar) -> tuple[int, int]:
        return calendar.start_of(self.first_day), calendar.start_of(self.after.first_day)


class Sum(NamedTuple):
    """The consumption from the start of a period until `end_ms`."""

    period: Chosen
    end_ms: int
    rows: Sequence[ReportRow]
    unknown_ms: int
    """How much of that time has no quantity, neither a measured nor an estimated one."""

    def of(self, field: str = "quantity") -> dict[str, float]:
        """Return the sum of a field of the rows, for each unit in which a quantity is known."""
        known = [row for row in self.rows if row.quantity is not None]
        return {
            unit: exact_sum(*(getattr(row, field) or 0.0 for row in known if row.unit == unit))
            for unit in dict.fromkeys(row.unit for row in known)
        }


class Comparison(NamedTuple):
    calendar: Calendar
    chosen: Sum
    before: Sum
    so_far: tuple[Sum, Sum] | None
    """A running period until its last reading, and the same part of the period before."""

    @property
    def compared(self) -> tuple[Sum, Sum]:
        return self.so_far or (self.chosen, self.before)

    @property
    def difference(self) -> float | None:
        """None unless both sums are complete, and have the same single unit."""
        new, old = (each.of() for each in self.compared)
        if any(each.unknown_ms for each in self.compared) or len({*new, *old}) != 1:
            return None
        return exact_sum(*new.values(), *(-each for each in old.values())) if new and old else None


def report_of_both(device: str, point: str, period: Chosen, history: History) -> Rows[ReportRow]:
    """Return the report of the period before, and then of the chosen one."""
    start_ms, end_ms = period.before.edges(history.calendar)[0], period.edges(history.calendar)[1]
    return history.report(Selection(device, [point], start_ms, end_ms), BARS[period.per])


def compare(device: str, point: str, period: Chosen, now_ms: int, history: History) -> Comparison:
    calendar, by = history.calendar, BARS[period.per]
    start_ms, end_ms = period.edges(calendar)
    known = {
        each: history.known_times(Selection(device, [point], *each.edges(calendar)))
        for each in (period.before, period)
    }
    rows = list(report_of_both(device, point, period, history))

    def added(of: Chosen, until_ms: int) -> Sum:
        low_ms, high_ms = of.edges(calendar)
        until_ms = min(max(until_ms, low_ms), high_ms)
        last_ms = calendar.period_at(by, until_ms)[0]
        parts = [row for row in rows if low_ms <= row.start_ms < last_ms]
        parts += history.report(Selection(device, [point], last_ms, until_ms), by)
        known_ms = sum(min(high, until_ms) - low for low, high in known[of] if low < until_ms)
        return Sum(of, until_ms, parts, until_ms - low_ms - known_ms)

    whole = added(period, end_ms), added(period.before, start_ms)
    so_far = None
    if now_ms < end_ms:
        until_ms = min(known[period][-1][1], now_ms) if known[period] else max(now_ms, start_ms)
        alike_ms = _same_time_before(calendar, period, until_ms)
        so_far = added(period, until_ms), added(period.before, alike_ms)
    return Comparison(calendar, *whole, so_far)


def _same_time_before(calendar: Calendar, period: Chosen, time_ms: int) -> int:
    """Return the same local time on the same day of the period before.

    If that period has no such day, such as 31 April, return the end of the month.
    """
    day, local = calendar.day_at(time_ms), to_datetime(time_ms, calendar.zone)
    earlier = period.before.first_day
    if period.per != "day":
        month = Chosen(
            "month", earlier.replace(month=day.month) if period.per == "year" else earlier
        )
        if day.day > month.last_day.day:
            return month.edges(calendar)[1]
        earlier = month.first_day.replace(day=day.day)
    return to_ms(datetime.combine(earlier + (local.date() - day), local.time(), calendar.zone))
