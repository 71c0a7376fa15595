"""Tells from its text alone whether a cell holds a date, a time of day or a number."""

import re
from functools import lru_cache

from historian.backfill.importing.cells import UNIX_TIME, month_number
from historian.files.numbers import possible_marks
from historian.files.table_file import ExactNumber
from historian.files.tables import Row

_WORD = r"[^\W\d_]{2,}\.?"
_DAY = (
    rf"(?:{_WORD},? )?(?:\d{{1,4}}[-/.年] ?\d\d?[-/.月] ?\d{{1,4}}[.日]?"
    rf"|\d\d?\.?[- ]{_WORD}[- ]\d\d(?:\d\d)?|{_WORD} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[a-zA-Z.]{1,4})?(?: ?[-+]\d\d:?(?:\d\d)?)?"
_SHAPES = {
    "day": re.compile(_DAY),
    "clock": re.compile(_CLOCK),
    "moment": re.compile(rf"(?:{_DAY}|\d{{8}})(?:T|,? +){_CLOCK}|\d{{8}}T\d{{4}}\S*"),
}
_RANGE = re.compile(r" [-–] |(?:(?<=^\d\d:\d\d)|(?<=^\d:\d\d))[-–](?=\d\d?:\d\d$)")
_MONTH = re.compile(
    rf"(20\d\d)[-/](0[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/](20\d\d)|({_WORD})[- ](20\d\d)"
)
_DAY_AS_NUMBER = re.compile(r"[345]\d{4}(?:[.,]\d+)?|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
_WITH_UNIT = re.compile(
    r"([-+−]?[\d.,'’ ]*\d(?:[eE][-+]?\d+)?) ?((?:[^\W\d_]|[°%€$])(?:[^;|\t,\d]|[23](?!\d)){0,11})"
)
_IDENTIFIER = re.compile(r"0\d+|\d{14,}")


def halves(cell: str) -> list[str]:
    """Return the two ends of a range such as `06:00 - 07:00` or `2026-03`, or else the cell."""
    found = _MONTH.fullmatch(cell)
    if found and (month := int(found[2] or found[3] or month_number(found[5]))):
        year = int(found[1] or found[4] or found[6])
        return [f"{year}-{month:02}-01", f"{year + month // 12}-{month % 12 + 1:02}-01"]
    return _RANGE.split(cell, 1)


@lru_cache(maxsize=1024)
def time_shape(cell: str) -> str:
    """Return "day", "clock", "moment" (a day with a clock), or "" if the cell holds no time."""
    first = halves(cell)[0]
    return next((name for name, form in _SHAPES.items() if form.fullmatch(first)), "")


def is_time_as_number(cell: str, position: int) -> bool:
    """Return whether a number may be a Unix time, or a date in the first column."""
    return bool(UNIX_TIME.fullmatch(cell) or (position == 0 and _DAY_AS_NUMBER.fullmatch(cell)))


def split_unit(cell: str) -> tuple[str, str]:
    """Return the number and the unit of a formatted value such as `7.5 kWh`."""
    if isinstance(cell, ExactNumber) or not (found := _WITH_UNIT.fullmatch(cell)):
        return cell, ""
    return (cell, "") if possible_marks(cell) else (found[1], found[2])


def is_number(cell: str) -> bool:
    """Return whether a cell holds a value. The long number of a connection is not a value."""
    return bool(possible_marks(split_unit(cell)[0])) and not _IDENTIFIER.fullmatch(cell)


def count_data(rows: list[Row]) -> int:
    """Count the cells that hold a time or a number. The right delimiter gives the most."""
    cells = (cell for row in rows for cell in row.cells)
    return sum(bool(time_shape(c) or is_number(c) or UNIX_TIME.fullmatch(c)) for c in cells)
