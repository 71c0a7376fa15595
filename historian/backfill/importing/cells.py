"""Numbers and times as spreadsheets write them.

A cell that can be read in two ways is settled by the rest of its column, and otherwise refused.
Every fault is a ValueError that says what to write instead.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property, lru_cache
from math import isfinite

from historian.model.times import day_start_ms, in_zone, to_ms

Column = Callable[[], Iterable[str]]
"""Reads a whole column again."""

_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?")
_CLOCK = re.compile(
    r"(?:^|[\s,t]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?$"
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/](\d\d?)[-/](?:\d\d){1,2}(?!\d)")
_YEAR_AT_EITHER_END = re.compile(r"([0-3]\d)-(?:0\d|1[0-2])-(?:[0-2]\d|3[01])(?!\d)")
_DAY_NUMBER = re.compile(r"\d{5}([.,]\d+)?")
"""A date cell that was saved as a number."""
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_LIKE = "write it like 2026-03-01 14:30"


class Numbers:
    """`usual_mark` is the decimal mark that the file's delimiter suggests, if any."""

    def __init__(self, column: Column, usual_mark: str) -> None:
        self._column, self._usual_mark = column, usual_mark

    def read(self, text: str) -> float:
        plain = _plain(text)
        marks = _possible_marks(plain)
        if len(marks) > 1 and _EITHER_WAY.fullmatch(plain):
            marks = self._marks or (self._usual_mark if self._usual_mark in plain else "")
            if len(marks) != 1:
                whole, part = re.split("[.,]", plain)
                raise ValueError(
                    f'the value "{text}" is ambiguous, and the other values do not settle it; '
                    f"write {whole}{part} or {whole}.{part}0"
                )
        if marks:
            number = float(plain.replace(".,".replace(marks[0], ""), "").replace(",", "."))
            if isfinite(number):
                return number
        raise ValueError(f'the value "{text}" is not a number; correct it, or leave the cell empty')

    @cached_property
    def _marks(self) -> str:
        """The decimal marks that some value cannot do without."""
        possible = {_possible_marks(_plain(text)) for text in self._column()}
        return "".join(mark for mark in ".," if mark in possible)


def _plain(text: str) -> str:
    return _GROUPING.sub("", text).replace("−", "-")


def _possible_marks(text: str) -> str:
    return "".join([mark for mark, form in _NUMBERS.items() if form.fullmatch(text)])


class Times:
    """Without an offset a time is the site's, and a bare date begins at `day_starts`."""

    def __init__(self, column: Column, zone: tzinfo, day_starts: time) -> None:
        self._column, self._zone, self._day_starts = column, zone, day_starts
        self.read = lru_cache(maxsize=64)(self._read)
        """The time in milliseconds. The points of one poll repeat it."""

    def _read(self, text: str) -> int:
        try:
            moment = self._parse(text)
        except _Ambiguous:
            raise
        except (ValueError, OverflowError):
            raise ValueError(f'"{text}" is not a time; {_LIKE}') from None
        if not 1971 <= moment.year <= 2200:
            raise ValueError(f'"{text}" is not a time between 1971 and 2200; {_LIKE}')
        if not isinstance(moment, datetime):
            return day_start_ms(moment, self._zone, self._day_starts)
        return to_ms(moment if moment.tzinfo else in_zone(moment, self._zone))

    def _parse(self, text: str) -> date:
        if _ISO.fullmatch(text) and text[11:13] != "24":
            return datetime.fromisoformat(text)
        if _DAY_NUMBER.fullmatch(text):
            days = float(text.replace(",", "."))
            moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400))
            return moment if self._has_day_fractions else moment.date()
        if re.fullmatch(r"\d{8}T\d{4,6}\S*", text):
            return datetime.fromisoformat(text)
        typed = _WEEKDAY.sub("", text.lower())
        clock = _CLOCK.search(typed)
        return _at(self._day(typed[: clock.start()]), clock) if clock else self._day(typed)

    def _day(self, text: str) -> date:
        if re.fullmatch(r"\d{8}", text):
            return date.fromisoformat(text)
        if _YEAR_AT_EITHER_END.match(text) and not self._is_year_last:
            raise _Ambiguous(
                f'day and year are ambiguous in "{text}". '
                "Save the dates with the whole year, like 2026-03-01"
            )
        first, second, third = re.findall(r"[^-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
        if len(first) == 4 and first.isdigit():
            first, second, third = third, second, first
        elif first.isalpha() or (_DAY_AND_MONTH.match(text) and self._is_month_first(text)):
            first, second = second, first
        month = _MONTHS.index(second[:3]) + 1 if second.isalpha() else int(second)
        year = int(third) + (0 if len(third) != 2 else 2000 if int(third) < 70 else 1900)
        return date(year, month, int(first))

    def _is_month_first(self, text: str) -> bool:
        if len(self._month_first) == 1:
            return True in self._month_first
        first, second = re.findall(r"\d+", text)[:2]
        if int(first) == int(second):
            return False
        why = "has dates in both orders" if self._month_first else "has no day above 12 to tell by"
        raise _Ambiguous(
            f'day and month are ambiguous in "{text}": the file {why}. '
            "Save the dates with the year first, like 2026-03-01"
        )

    @cached_property
    def _has_day_fractions(self) -> bool:
        found = map(_DAY_NUMBER.fullmatch, self._column())
        return any(each and each[1] and int(each[1][1:]) for each in found)

    @cached_property
    def _is_year_last(self) -> bool:
        """Whether some date has no month in its middle, or too many differ in their first part."""
        found = (_YEAR_AT_EITHER_END.match(_WEEKDAY.sub("", t.lower())) for t in self._column())
        return True in self._month_first or len({each[1] for each in found if each}) > 12

    @cached_property
    def _month_first(self) -> set[bool]:
        """The orders that some date cannot do without."""
        found = (_DAY_AND_MONTH.match(_WEEKDAY.sub("", text.lower())) for text in self._column())
        pairs = {(int(each[1]), int(each[2])) for each in found if each}
        return {second > 12 for first, second in pairs if (first > 12) != (second > 12)}


class _Ambiguous(ValueError):
    pass


def _at(day: date, clock: re.Match[str]) -> datetime:
    hours, minutes, seconds, fraction, half, utc, offset, offset_minutes = clock.groups("")
    hour, next_day = int(hours), False
    if half:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if half == "p" else 0)
    elif hour == 24 and not int(minutes + seconds + fraction):
        hour, next_day = 0, True
    zone = f"{offset}:{offset_minutes or '00'}" if offset else utc and "Z"
    text = f"{day}T{hour:02}:{minutes}:{seconds or '00'}.{fraction or '0'}{zone}"
    return datetime.fromisoformat(text) + timedelta(days=next_day)
