"""Lays a statement out as text.

On a terminal, the columns that do not fit continue in another table below. A number is never cut.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from rich.cells import cell_len

from historian.cli.terminal import printable, wrap
from historian.model.statements import (
    MARK_LETTERS,
    MARK_MEANINGS,
    Figure,
    MeterReadings,
    Statement,
    StatementColumn,
)
from historian.model.times import to_datetime

_GAP = "  "
_INDENT = "    "
_UNLIMITED = 1_000_000


class _TextColumn(NamedTuple):
    heading: list[str]
    cells: list[str]
    """One for each row, and then the total."""

    @property
    def width(self) -> int:
        return max(map(cell_len, (*self.heading, *self.cells)))

    def lines(self, heading_height: int) -> list[str]:
        above, rule = [""] * (heading_height - len(self.heading)), "-" * self.width
        return [*above, *self.heading, rule, *self.cells[:-1], rule, self.cells[-1]]


def statement_lines(statement: Statement, width: int | None) -> Iterator[str]:
    """Yield the lines of a whole statement. Without a `width`, no line is divided."""
    width = width or _UNLIMITED
    when = partial(_when, statement)

    def paragraph(text: str, indent: str = "", rest: str = _INDENT) -> str:
        return wrap(printable(text), width, indent, rest)

    yield paragraph(statement.title)
    yield f"Site:    {statement.site}"
    yield f"Period:  {when(statement.start_ms)} to {when(statement.end_ms)}, by {statement.by}"
    yield f"Times:   {statement.timezone}; a day starts at {statement.day_starts:%H:%M}"
    yield f"Status:  {_status(statement)}"
    yield from _tables(statement, width)
    figures = [each.total for each in statement.columns]
    figures += (figure for row in statement.rows for figure in row.figures)
    if used := {mark for figure in figures if figure.value is not None for mark in figure.marks}:
        yield ""
        for mark in (mark for mark in MARK_LETTERS if mark in used):
            yield paragraph(f"{MARK_LETTERS[mark]}   {mark.capitalize()}. {MARK_MEANINGS[mark]}")
    yield from ("", "Meters")[: 2 * bool(statement.meters)]
    for meter in statement.meters:
        yield paragraph(_meter_name(meter), _GAP)
        yield from (
            paragraph(line, _INDENT, _INDENT + _GAP) for line in _readings(statement, meter)
        )
    yield from ("", "Remarks")[: 2 * bool(statement.remarks)]
    for remark in statement.remarks:
        times = " to ".join(dict.fromkeys(map(when, filter(None, remark[:2]))))
        yield paragraph(_GAP.join((times, remark.subject)), _GAP)
        yield paragraph(remark.text, _INDENT)
    yield from ("", "Seals")[: 2 * bool(statement.seals)]
    yield from (f"{_GAP}{seal.month}{_GAP}{seal.digest}" for seal in statement.seals)


def _when(statement: Statement, time_ms: int) -> str:
    return f"{to_datetime(time_ms, statement.timezone):%Y-%m-%d %H:%M}"


def _status(statement: Statement) -> str:
    closed = (
        "closed" if statement.is_sealed else "partly closed" if statement.seals else "not closed"
    )
    return closed + ", and not complete" * bool(statement.missing)


def _tables(statement: Statement, width: int) -> Iterator[str]:
    """Yield the figures, in as few tables as the width allows."""
    first = _TextColumn(["start", ""], [*_starts(statement), "Total"])
    for is_narrow in (False, True):
        tables = [[first]]
        for position, column in enumerate(statement.columns):
            figures = [*(row.figures[position] for row in statement.rows), column.total]
            new = _figures(column, figures, is_narrow)
            needed = sum(each.width + len(_GAP) for each in tables[-1]) + new.width
            if needed > width and tables[-1][1:]:
                tables.append([first])
            tables[-1].append(new)
        if len(tables) == 1:
            break
    for table in tables:
        widths, height = [each.width for each in table], max(len(each.heading) for each in table)
        texts = [each.lines(height) for each in table]
        yield ""
        for start, *cells in zip(*texts, strict=True):
            sized = zip(cells, widths[1:], strict=True)
            padded = (" " * (size - cell_len(cell)) + cell for cell, size in sized)
            yield _GAP.join((start.ljust(widths[0]), *padded))


def _starts(statement: Statement) -> list[str]:
    """Return each row's start. Hours have their UTC offset if the clocks change in the period."""
    starts = [to_datetime(row.start_ms, statement.timezone) for row in statement.rows]
    has_offset = statement.by == "hour" and len({each.utcoffset() for each in starts}) > 1
    texts = []
    for start in starts:
        text = start.isoformat(" ", "minutes")
        if statement.by != "hour" and start.time() == statement.day_starts:
            texts.append(text[: 7 if statement.by == "month" and start.day == 1 else 10])
        else:
            texts.append(text if has_offset else text[:16])
    return texts


def _figures(column: StatementColumn, figures: Sequence[Figure], is_narrow: bool) -> _TextColumn:
    """Return a column whose numbers are aligned. A narrow one has its heading on two lines."""
    letters = [
        "".join(MARK_LETTERS[mark] for mark in figure.marks if figure.value is not None)
        for figure in figures
    ]
    room = max(map(len, letters)) + any(letters)
    cells = [
        _number(figure.value, column.decimals) + f" {marks}".ljust(room)[:room]
        for figure, marks in zip(figures, letters, strict=True)
    ]
    heading = [*printable(column.text).replace(".", ".\n" if is_narrow else ".", 1).split("\n")]
    heading.append(printable(column.unit))
    size = max(map(cell_len, (*heading, *cells)))
    return _TextColumn([each + " " * min(room, size - cell_len(each)) for each in heading], cells)


def _number(value: float | None, decimals: int) -> str:
    return "unknown" if value is None else f"{value:z.{decimals}f}"


def _meter_name(meter: MeterReadings) -> str:
    serial_number = meter.serial_number and f", serial number {meter.serial_number}"
    return f"{meter.label} ({meter.counter}){serial_number}"


def _readings(statement: Statement, meter: MeterReadings) -> Iterator[str]:
    """Yield the readings, and the sum by which the quantity follows from them."""
    if meter.formula:
        yield f"Calculated: {meter.formula}"
    lines: list[tuple[str, float | None]] = []
    if meter.opening is not None:
        lines += [
            (f"Opening reading, {_when(statement, meter.start_ms)}", meter.opening),
            (f"Closing reading, {_when(statement, meter.end_ms)}", meter.closing),
        ]
        parts = (
            ("Added for wraps and resets", meter.wrapped),
            ("Subtracted for excluded steps", meter.excluded),
            ("Adjustments", meter.adjustment),
        )
        lines += (part for part in parts if part[1])
    lines.append(("Quantity", meter.quantity))
    lines += [("Of which estimated", meter.estimated)] * bool(meter.estimated)
    for text, value in lines:
        unit = "" if value is None else meter.unit
        yield f"{text:33} {_number(value, meter.decimals):>14} {unit}"
