"""Lays a statement out as text.

On a terminal, the columns that do not fit continue in another table below. A number is never cut.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from historian.cli.terminal import printable, wrap
from historian.files.statements import wording
from historian.model.statements import (
    MARK_LETTERS,
    MARK_MEANINGS,
    Figure,
    MeterReadings,
    Statement,
    StatementColumn,
)

_GAP = "  "
_INDENT = "    "
_FACT_WIDTH = len("Contract hour: ")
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

    def paragraph(text: str, indent: str = "", rest: str = _INDENT) -> str:
        return wrap(printable(text), width, indent, rest)

    yield paragraph(statement.title)
    for name, text in wording.facts(statement):
        yield paragraph(text, f"{name}:".ljust(_FACT_WIDTH), " " * _FACT_WIDTH)
    yield from _tables(statement, width)
    if marks := wording.used_marks(statement):
        yield ""
        for mark in marks:
            meaning = f"{mark.capitalize()}. {MARK_MEANINGS[mark]}"
            yield paragraph(meaning, MARK_LETTERS[mark].ljust(len(_INDENT)))
    if statement.meters:
        yield from ("", "Meters")
    for meter in statement.meters:
        yield paragraph(_meter_name(meter), _GAP)
        for line in _readings(statement, meter):
            yield paragraph(line, _INDENT, _INDENT + _GAP)
    if statement.remarks:
        yield from ("", "Remarks")
    for remark in statement.remarks:
        times = wording.time_range(statement, remark.start_ms, remark.end_ms)
        yield paragraph(_GAP.join((times, remark.subject)), _GAP)
        yield paragraph(remark.text, _INDENT)
    if statement.seals:
        yield from ("", "Seals")
    yield from (f"{_GAP}{seal.month}{_GAP}{seal.digest}" for seal in statement.seals)
    if statement.missing:
        yield from ("", f"{wording.NOT_COMPLETE}:")
    yield from (paragraph(sentence, _GAP) for sentence in statement.missing)


def _tables(statement: Statement, width: int) -> Iterator[str]:
    """Yield the figures, in as few tables as the width allows."""
    first = _TextColumn(["start", ""], [*wording.row_names(statement), "Total"])
    for is_narrow in (False, True):
        tables = [[first]]
        for position, column in enumerate(statement.columns):
            new = _figures(column, wording.column_figures(statement, position), is_narrow)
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


def _figures(column: StatementColumn, figures: Sequence[Figure], is_narrow: bool) -> _TextColumn:
    """Return a column whose numbers are aligned. A narrow one has its heading on two lines."""
    letters = list(map(wording.letters, figures))
    room = max(map(len, letters)) + any(letters)
    cells = [
        wording.number(figure.value, column.decimals) + f" {marks}".ljust(room)[:room]
        for figure, marks in zip(figures, letters, strict=True)
    ]
    heading = [*printable(column.text).replace(".", ".\n" if is_narrow else ".", 1).split("\n")]
    heading.append(printable(column.unit))
    size = max(map(cell_len, (*heading, *cells)))
    return _TextColumn([each + " " * min(room, size - cell_len(each)) for each in heading], cells)


def _meter_name(meter: MeterReadings) -> str:
    serial_number = meter.serial_number and f", serial number {meter.serial_number}"
    return f"{meter.label} ({meter.counter}){serial_number}"


def _readings(statement: Statement, meter: MeterReadings) -> Iterator[str]:
    """Yield the readings, and the sum by which the quantity follows from them."""
    if meter.formula:
        yield f"Calculated: {meter.formula}"
    lines: list[tuple[str, Figure]] = []
    if meter.opening is not None:
        opening, closing = meter.readings()
        lines += [
            (f"Opening reading, {wording.when(statement, meter.start_ms)}", opening),
            (f"Closing reading, {wording.when(statement, meter.end_ms)}", closing),
        ]
    terms = *wording.meter_terms(meter), ("Quantity", meter.quantity)
    lines += ((text, Figure(value)) for text, value in terms)
    for text, figure in lines:
        number = wording.number(figure.value, meter.decimals)
        unit = "" if figure.value is None else meter.unit
        yield f"{text:33} {number:>14} {unit} {wording.letters(figure)}"
