"""The words, times and numbers of a statement, which are the same in every format."""

from collections.abc import Sequence
from math import isfinite

from historian.model.periods import Calendar
from historian.model.statements import (
    MARK_LETTERS,
    CellMark,
    Figure,
    MeterReadings,
    Statement,
    rounded,
)
from historian.model.times import to_datetime

UNKNOWN = "unknown"
NOT_COMPLETE = "This statement is not complete"
NO_REMARKS = "There are no remarks for this period."
ABOUT_TOTALS = "The total of a counter is its sum. Any other column is taken over the whole period."
ABOUT_SEALS = (
    "A digest identifies a month's totals and events at its closing. "
    "With it, the records can be checked for later changes."
)
LARGEST_PLAIN_NUMBER = 1e15
"""From here on, a number is written with an exponent."""

_NAME_LENGTHS = {"day": len("2026-03-01"), "month": len("2026-03"), "year": len("2026")}


def number(value: float | None, decimals: int) -> str:
    if value is None or not isfinite(value):
        return UNKNOWN
    if abs(value) >= LARGEST_PLAIN_NUMBER:
        return repr(value)
    return f"{rounded(value, decimals):zf}"


def letters(figure: Figure) -> str:
    """Return the letters of a figure's marks. An unknown figure needs none."""
    if figure.value is None or not figure.marks:
        return ""
    return "".join(MARK_LETTERS[mark] for mark in figure.marks)


def column_figures(statement: Statement, position: int) -> list[Figure]:
    """Return a column's figure in each row, and then its total."""
    return [*(row.figures[position] for row in statement.rows), statement.columns[position].total]


def used_marks(statement: Statement) -> list[CellMark]:
    """Return the marks that the legend must explain."""
    figures = [each for meter in statement.meters for each in meter.readings()]
    for position in range(len(statement.columns)):
        figures += column_figures(statement, position)
    used = {mark for each in figures if each.value is not None for mark in each.marks}
    return [mark for mark in MARK_LETTERS if mark in used]


def repeated_offset(statement: Statement, time_ms: int) -> str:
    """Return a time's UTC offset if the clocks show that time twice, and otherwise nothing."""
    moment = to_datetime(time_ms, statement.timezone)
    is_repeated = moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset()
    return moment.isoformat(" ", "minutes")[16:] if is_repeated else ""


def when(statement: Statement, time_ms: int) -> str:
    text = f"{to_datetime(time_ms, statement.timezone):%Y-%m-%d %H:%M}"
    return f"{text} {repeated_offset(statement, time_ms)}".rstrip()


def time_range(statement: Statement, start_ms: int, end_ms: int | None) -> str:
    start, end = when(statement, start_ms), when(statement, end_ms or start_ms)
    return start if start == end else f"{start} to {end}"


def row_names(statement: Statement) -> list[str]:
    """Return the hour, day or month of each row. The period may cut the first and the last."""
    calendar = Calendar(statement.timezone, statement.day_starts).keeping(statement.seals)
    names = []
    for row in statement.rows:
        if statement.by == "hour":
            name = when(statement, row.start_ms)
        else:
            name = calendar.day_at(row.start_ms).isoformat()[: _NAME_LENGTHS[statement.by]]
        is_outer = row is statement.rows[0] or row is statement.rows[-1]
        is_cut = is_outer and calendar.period_at(statement.by, row.start_ms) != row[:2]
        names.append(name + " (part)" * is_cut)
    return names


def status(statement: Statement) -> str:
    if statement.is_sealed:
        has_others = not all(column.is_counter for column in statement.columns)
        return (
            "Closed and sealed."
            + " The seal covers the counters, not the other columns." * has_others
        )
    if statement.seals:
        return "Only partly sealed. The figures that no seal covers can still change."
    return "Not sealed. The period has not been closed, so its figures can still change."


def short_status(statement: Statement) -> str:
    """Return the period, and any warning that must be on each printed page."""
    warnings = ["not sealed"] * (not statement.is_sealed) + ["not complete"] * bool(
        statement.missing
    )
    return " · ".join([time_range(statement, statement.start_ms, statement.end_ms), *warnings])


def facts(statement: Statement) -> Sequence[tuple[str, str]]:
    """Return what the head of a statement says, as names and texts."""
    period = time_range(statement, statement.start_ms, statement.end_ms)
    return (
        ("Site", statement.site),
        ("Period", f"{period}, by {statement.by}"),
        ("Time zone", str(statement.timezone)),
        ("Contract hour", f"Each day starts at {statement.day_starts:%H:%M}."),
        ("Status", status(statement)),
    )


def meter_terms(meter: MeterReadings) -> list[tuple[str, float]]:
    """Return what explains a meter's quantity beside its readings. Zeros are left out."""
    terms = (
        ("Added for wraps and resets", meter.wrapped),
        ("Subtracted for excluded steps", meter.excluded),
        ("Adjustments", meter.adjustment),
        ("Estimated part of the quantity", meter.estimated),
    )
    return [term for term in terms if term[1]]
