"""Reads the values and the times of an import file.

If a cell can be read in two ways, the rest of its column decides. If the column does not decide,
the cell is refused. Every fault is a ValueError that says what to write instead.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property, lru_cache
from math import isfinite
from typing import NamedTuple

from dateutil.parser import parse, parserinfo

from historian.files.numbers import AmbiguousNumber, plain_number, possible_marks
from historian.files.table_file import ExactNumber
from historian.model.times import EPOCH, day_start_ms, in_zone, to_ms

ReadColumn = Callable[[], Iterable[str]]
"""Reads all cells of a column from the file again."""

_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ](?!24)\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?|\d{8}T\d{4}\S*"
)
_CLOCK = re.compile(
    r"(?<![\d:+-])(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:uhr|(z|[a-z]{2,3}[tcz]))?([-+]\d\d:?(?:\d\d)?)?$"
)
_DAY_AND_MONTH = re.compile(r"\D*(\d\d?)[-/](\d\d?)[-/](?:\d\d){1,2}(?!\d)")
_YEAR_AT_EITHER_END = re.compile(r"\D*([0-3]\d)-(?:0\d|1[0-2])-(?:[0-2]\d|3[01])(?!\d)")
_DAY_NUMBER = re.compile(r"\d{5}([.,]\d+)?")
"""A date that a spreadsheet saved as a number of days."""
UNIX_TIME = re.compile(r"([12]\d{9})((?:\d{3}){0,3})(?:\.(\d+))?")
"""The seconds, milliseconds, microseconds or nanoseconds since 1970, from the year 2001 on."""
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_DEFAULTS = datetime.fromisoformat("2000-01-01"), datetime.fromisoformat("2004-03-28T01:01:01")
"""dateutil takes missing parts from a default. These two differ in every part."""
_MONTHS = re.compile(
    r"(jan|jän|ene|gen|tammi)|(f[eé][bv]|helmi)|(mar(?!r)|mär|mr[tz]|maa[rl])|(a[bpv]r|huhti)"
    r"|(ma[gijy]|mei|touko)|(jui?n|giu|kesä)|(jui?l|lug|heinä)|(aug|ao[uû]|ago|elo)"
    r"|(se[pt]|syys)|(o[cktu]t|loka)|(nov|marr)|(d[eéi][csz]|joulu)"
)
"""How the name of each month begins in the languages of western and northern Europe."""
_LETTERS = re.compile(r"[^\W\d]{3,}")
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=\d+[-/.] ?\d+[-/.]|\d+\.?[- ][^\W\d]{3})")
_ZONE_NAMES = {"mez": "cet", "mesz": "cest"}
_TIMES_OF_A_FULL_DAY = 23
_EXAMPLE = "write it like 2026-03-01 14:30"
_USUAL_MARKS = {",": ".", ";": ","}
"""The decimal mark that is usual with each delimiter."""


class FileTime(NamedTuple):
    """The time in a cell. A local time has a `fault` if a clock change skips or repeats it."""

    time_ms: int
    fault: str = ""
    second_ms: int | None = None
    """If the local time is repeated, its second occurrence."""
    is_day: bool = False
    """True for a date without a time of day."""


def month_number(word: str) -> int:
    """Return the number of the month with this name, or 0."""
    found = _MONTHS.match(word.lower())
    return (found and found.lastindex) or 0


class ValueColumn:
    """If no cell shows the decimal mark, it is the one that is usual with `delimiter`."""

    def __init__(self, column: ReadColumn, delimiter: str) -> None:
        self._column, self._usual_mark = column, _USUAL_MARKS.get(delimiter, "")
        self.assumed = ""
        """The first cell that was read with the usual mark."""

    def read(self, text: str) -> float:
        if isinstance(text, ExactNumber):
            return float(text)
        try:
            plain = plain_number(text, lambda written: self._decimal_mark(written, text))
        except AmbiguousNumber:
            whole, part = re.split("[.,]", text)
            raise ValueError(
                f'the value "{text}" is ambiguous, and the other values do not show which decimal '
                f"mark the file uses; write {whole}{part} or {whole}.{part}0"
            ) from None
        if plain and isfinite(number := float(plain)):
            return number
        raise ValueError(f'the value "{text}" is not a number; correct it, or leave the cell empty')

    def notes(self) -> list[str]:
        """Return what the user must know about an assumed decimal mark."""
        said = f'Read "{self._usual_mark}" as the decimal mark, as in "{self.assumed}".'
        return [said] if self.assumed else []

    def _decimal_mark(self, written: str, text: str) -> str:
        if self._proven_marks or written != self._usual_mark:
            return self._proven_marks
        self.assumed = self.assumed or text
        return written

    @cached_property
    def _proven_marks(self) -> str:
        """Return each decimal mark that is the only possible one for some value."""
        possible = {possible_marks(c) for c in self._column() if not isinstance(c, ExactNumber)}
        return "".join(mark for mark in ".," if mark in possible)


class TimeColumn:
    """A time without an offset is in `zone`. A date without a time begins at `day_starts`."""

    def __init__(self, column: ReadColumn, zone: tzinfo, day_starts: time) -> None:
        self._column, self._zone, self._day_starts = column, zone, day_starts
        self._day = lru_cache(maxsize=4096)(self._parse_day)
        self.read = lru_cache(maxsize=64)(self._read)
        """Return a cell's time. It is cached, because many rows share a time."""

    def _read(self, text: str) -> FileTime:
        try:
            moment = self._parse(text)
        except _AmbiguousDate:
            raise
        except (ValueError, ArithmeticError, IndexError):
            raise ValueError(f'"{text}" is not a time; {_EXAMPLE}') from None
        if not 1971 <= moment.year <= 2200:
            raise ValueError(f'"{text}" is not a time between 1971 and 2200; {_EXAMPLE}')
        if not isinstance(moment, datetime):
            return FileTime(day_start_ms(moment, self._zone, self._day_starts), is_day=True)
        try:
            return FileTime(to_ms(moment if moment.tzinfo else in_zone(moment, self._zone)))
        except ValueError as fault:
            first, second = (to_ms(moment.replace(tzinfo=self._zone, fold=n)) for n in (0, 1))
            return FileTime(first, str(fault), second if second > first else None)

    def _parse(self, text: str) -> date:
        if _ISO.fullmatch(text):
            return datetime.fromisoformat(text)
        if found := UNIX_TIME.fullmatch(text):
            microseconds = int(f"{found[2]}{found[3] or ''}000000"[:6])
            return EPOCH + timedelta(seconds=int(found[1]), microseconds=microseconds)
        if _DAY_NUMBER.fullmatch(text):
            days = float(text.replace(",", "."))
            moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400))
            return moment if self._has_day_fractions else moment.date()
        text = text.lower()
        if not (clock := _CLOCK.search(text)):
            return self._day(text)
        time_of_day, is_next_day = _parse_clock(*clock.groups(""))
        day = self._day(text[: clock.start()].rstrip(" ,")) + timedelta(days=is_next_day)
        moment = datetime.combine(day, time_of_day)
        return self._named(moment, clock[4]) if clock[4] and not moment.tzinfo else moment

    def _named(self, moment: datetime, name: str) -> datetime:
        """Return a time with a name such as CET, which must be the site's name for that time."""
        for each in (moment.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1)):
            if str(each.tzname()).lower() == _ZONE_NAMES.get(name, name):
                return each
        raise _AmbiguousDate(
            f"{self._zone} does not use {name.upper()} at {moment}. Replace the name with its "
            "offset, like +01:00"
        )

    def _parse_day(self, text: str) -> date:
        """Return a complete date. dateutil may neither fill in a part nor change the order."""
        if _YEAR_AT_EITHER_END.match(text) and not self._is_year_last:
            raise _AmbiguousDate(
                f'day and year are ambiguous in "{text}". '
                "Save the dates with a four-digit year, like 2026-03-01"
            )
        parts = _LETTERS.sub(_in_english, re.sub(r"[-/.,年月日]", " ", _WEEKDAY.sub("", text)))
        parts = " ".join(re.sub(r"^\D*(\d{4})(\d\d)(\d\d)\D*$", r"\1 \2 \3", parts).split())
        numbers = re.findall(r"\d+", parts)
        is_year_first = len(numbers[0]) == 4
        day_at = -1 if is_year_first else int(self._is_month_first(text))
        one, other = (parse(parts, default=each, dayfirst=day_at == 0) for each in _DEFAULTS)
        if not (
            one.date() == other.date()
            and [one.timetz(), other.timetz()] == [each.time() for each in _DEFAULTS]
            and one.day == int(numbers[day_at])
            and (is_year_first or numbers[-1] in (f"{one:%Y}", f"{one:%y}"))
        ):
            raise ValueError
        return one.date()

    def _is_month_first(self, text: str) -> bool:
        """Return whether a date such as 01/02/2026 has its month first."""
        found = _DAY_AND_MONTH.match(text)
        if not found or int(found[1]) == int(found[2]):
            return False
        if len(self._month_first) == 1:
            return True in self._month_first
        why = "has dates in both orders" if self._month_first else "has no day above 12"
        raise _AmbiguousDate(
            f'day and month are ambiguous in "{text}": the file {why}. '
            "Save the dates with the year first, like 2026-03-01"
        )

    @cached_property
    def _has_day_fractions(self) -> bool:
        found = map(_DAY_NUMBER.fullmatch, self._column())
        return any(each and each[1] and int(each[1][1:]) for each in found)

    @cached_property
    def _is_year_last(self) -> bool:
        """Return whether the month comes first, or the first part varies too much for a year."""
        found = map(_YEAR_AT_EITHER_END.match, self._column())
        return True in self._month_first or len({each[1] for each in found if each}) > 12

    @cached_property
    def _month_first(self) -> set[bool]:
        """Return the orders that the dates show. True is month first.

        A day above 12 shows the order. So do days that follow each other and each have many times.
        """
        cells = defaultdict[tuple[int, int], set[str]](set)
        for found in filter(None, map(_DAY_AND_MONTH.match, self._column())):
            if len(same_day := cells[int(found[1]), int(found[2])]) < _TIMES_OF_A_FULL_DAY:
                same_day.add(found.string)
        if orders := {second > 12 for first, second in cells if (first > 12) != (second > 12)}:
            return orders
        full = {day for day, times in cells.items() if len(times) == _TIMES_OF_A_FULL_DAY}
        return {
            is_month_first
            for first, second in full
            for is_month_first, after in ((True, (first, second + 1)), (False, (first + 1, second)))
            if after in full
        }


class _AmbiguousDate(ValueError):
    pass


def _in_english(word: re.Match[str]) -> str:
    number = month_number(word[0])
    return parserinfo.MONTHS[number - 1][0] if number else word[0][:3]


def _parse_clock(hours: str, rest: str, am_pm: str, zone: str, offset: str) -> tuple[time, bool]:
    """Return the time of day, and whether it was written as 24:00, which is on the next day.

    This runs for every row, so it does not use dateutil, which would be four times as slow.
    """
    hour = int(hours)
    if am_pm and hour > 12:
        raise ValueError
    if is_next_day := hour == 24 and not rest.strip("0:.,"):
        hour = 0
    elif am_pm:
        hour = hour % 12 + (12 if am_pm == "p" else 0)
    offset = offset or "Z" * (zone in ("z", "utc", "gmt"))
    return time.fromisoformat(f"{hour:02}{rest}{offset}"), is_next_day
