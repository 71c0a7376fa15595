"""Lays a statement out as a workbook, with the sheets Summary, Figures, Meters and Remarks.

Numbers and dates are real, and there is no formula. A figure's marks are part of its number format,
so it can still be calculated with. So is the UTC offset of a time that the clocks show twice.
"""

from collections.abc import Sequence
from datetime import UTC
from math import ceil
from textwrap import wrap
from typing import BinaryIO

from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.worksheet import Worksheet

from historian.files.cells import MINUTE_FORMAT, local_time, make_cell
from historian.files.statements import wording
from historian.model.statements import MARK_LETTERS, MARK_MEANINGS, Figure, Statement
from historian.model.text import one_line

_TITLE = Font(name="Calibri", size=16, bold=True, color="1F4E79")
_HEADING = Font(name="Calibri", size=12, bold=True, color="1F4E79")
_WARNING = Font(name="Calibri", size=12, bold=True, color="9A4A00")
_BOLD = Font(name="Calibri", size=11, bold=True)
_NOTE = Font(name="Calibri", size=9, color="59636E")
_HEAD_FILL, _MARK_FILL = PatternFill("solid", "E9EEF4"), PatternFill("solid", "FDF0D5")
_UNKNOWN_FILL = PatternFill("solid", "D9DBDE")
_WRAPPED = Alignment(vertical="top", wrap_text=True)
_INDENTED = Alignment("left", "top", indent=1)
_LEFT = Alignment("left", "top")
_TOP = Alignment(vertical="top")
_TIME_WIDTH, _NUMBER_WIDTH = 18, 15
_SUMMARY_WIDTHS = 36, 22, 12, 36
_MOST_HEIGHT = 409
_PORTRAIT_WIDTH, _LANDSCAPE_WIDTH = 115, 190
"""The characters that are still easy to read when they are fitted on a page."""


class _Sheet:
    """Appends rows to a sheet, and makes each column wide enough for its numbers and dates."""

    def __init__(self, book: Workbook, name: str, statement: Statement, widths: Sequence[int]):
        self.sheet: Worksheet = book.create_sheet(name)
        self._statement, self._widths = statement, list(widths)

    def text(self, text: str, font: Font | None = None) -> Cell:
        cell = make_cell(self.sheet, text)
        cell.alignment = _WRAPPED
        if font:
            cell.font = font
        return cell

    def time(self, time_ms: int | None) -> Cell:
        if time_ms is None:
            return make_cell(self.sheet, None)
        offset = wording.repeated_offset(self._statement, time_ms)
        shown = MINUTE_FORMAT + f'" {offset}"' * bool(offset)
        cell = make_cell(self.sheet, local_time(time_ms, self._statement.timezone), shown)
        cell.alignment = _LEFT
        return cell

    def figure(self, figure: Figure, decimals: int, room: int = 0) -> Cell:
        """Return a number with its marks. To align the digits, leave `room` for so many marks."""
        value, letters = figure.value, wording.letters(figure)
        shown = "#,##0" + "." * bool(decimals) + "0" * decimals
        if abs(value or 0) >= wording.LARGEST_PLAIN_NUMBER:
            shown = "0.00000000000000E+00"
        shown += (f'" {letters}"' if letters else "_ " * bool(room)) + "_E" * (room - len(letters))
        cell = make_cell(self.sheet, value, shown)
        if letters or cell.value is None:
            cell.fill = _UNKNOWN_FILL if cell.value is None else _MARK_FILL
        return cell

    def add(self, *cells: Cell | str, across: bool = False) -> None:
        """Add a row. With `across`, its last text continues to the last column."""
        row = [self.text(each) if isinstance(each, str) else each for each in cells]
        self.sheet.append(row)
        height = 0.0
        for at, cell in enumerate(row):
            if cell.data_type != "s" and cell.value is not None:
                self._widths[at] = max(self._widths[at], _shown_length(cell) + 2)
            elif cell.value is not None and cell.alignment.wrap_text:
                width = sum(self._widths[at : None if across and cell is row[-1] else at + 1])
                height = max(height, _text_height(cell, width))
        if height:  # Not every program fits a row to its text, and none does for merged cells.
            self.sheet.row_dimensions[row[0].row].height = min(height, _MOST_HEIGHT)
        if across:
            self.sheet.merge_cells(None, row[0].row, len(row), row[0].row, len(self._widths))

    def head(self, *texts: str, numbers: range = range(0)) -> None:
        """Add the headings of a table. Those of `numbers` are on the right, as numbers are."""
        cells = [self.text(text, _BOLD) for text in texts]
        for at, cell in enumerate(cells):
            cell.fill = _HEAD_FILL
            side = "right" if at in numbers else "left"
            cell.alignment = Alignment(
                side, "bottom", wrap_text=True, indent=int(at == numbers.stop > 0)
            )
        self.add(*cells)

    def finish(self, fixed_columns: int | None = None, printed_columns: int | None = None) -> None:
        """Set up the printing. With `fixed_columns`, those and the first row are always in view."""
        sheet, statement = self.sheet, self._statement
        for number, width in enumerate(self._widths, 1):
            sheet.column_dimensions[get_column_letter(number)].width = width
        printed = self._widths[:printed_columns]
        sheet.print_area = f"A1:{get_column_letter(len(printed))}{sheet.max_row}"
        sheet.page_setup.paperSize = sheet.PAPERSIZE_A4
        sheet.page_setup.orientation = (
            "portrait" if sum(printed) <= _PORTRAIT_WIDTH else "landscape"
        )
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.fitToWidth = 1
        sheet.page_setup.fitToHeight = 0
        sheet.page_margins.left = sheet.page_margins.right = 0.6
        assert sheet.oddHeader is not None and sheet.oddFooter is not None
        # In a header, & begins a code, and the whole has at most 255 characters.
        sheet.oddHeader.left.text = "&K59636E" + one_line(statement.title)[:100].replace("&", "&&")
        sheet.oddHeader.right.text = "&K59636E&A"
        sheet.oddFooter.left.text = "&K59636E" + wording.short_status(statement)
        sheet.oddFooter.right.text = "&K59636EPage &P of &N"
        if fixed_columns is None:
            sheet.sheet_view.showGridLines = False
            return
        sheet.print_options.gridLines = True
        sheet.freeze_panes = f"{get_column_letter(fixed_columns + 1)}2"
        sheet.print_title_rows = "1:1"

    def continue_across_pages(self, printed_columns: int) -> None:
        """Print columns that do not fit on further pages, each with the first column."""
        self.sheet.page_setup.fitToWidth = ceil(
            sum(self._widths[:printed_columns]) / _LANDSCAPE_WIDTH
        )
        self.sheet.print_title_cols = "A:A"


def _text_height(cell: Cell, width: int) -> float:
    size = cell.font.size or 11
    characters = width * 11 / size * (0.9 if cell.font.bold else 1)
    return max(len(wrap(str(cell.value), int(characters))), 1) * size * 1.3 + 2


def _shown_length(cell: Cell) -> int:
    """Return about how many characters a number or a date needs. With fewer, it shows as ###."""
    shown = cell.number_format
    if not isinstance(cell.value, int | float) or "E+" in shown:
        return len(shown)
    digits = len(f"{cell.value:,.0f}")
    return digits + len(shown) - len("#,##0") - shown.count("_")


def write_workbook(statement: Statement, stream: BinaryIO) -> None:
    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = "Field Historian"
    book.properties.title = one_line(statement.title)[:255]
    _summary(book, statement)
    _figures(book, statement)
    if statement.meters:
        _meters(book, statement)
    _remarks(book, statement)
    book.save(stream)


def _summary(book: Workbook, statement: Statement) -> None:
    sheet = _Sheet(book, "Summary", statement, _SUMMARY_WIDTHS)

    def section(heading: str, font: Font = _HEADING) -> None:
        sheet.add()
        sheet.add(sheet.text(heading, font), across=True)

    sheet.add(sheet.text(statement.title, _TITLE), across=True)
    sheet.add()
    for name, text in wording.facts(statement):
        sheet.add(sheet.text(name, _BOLD), sheet.text(text), across=True)
    sheet.add(sheet.text("Made", _BOLD), sheet.time(statement.made_ms))
    if statement.missing:
        section(wording.NOT_COMPLETE, _WARNING)
    for text in statement.missing:
        sheet.add(sheet.text(text), across=True)

    section("Totals")
    sheet.head("Measurement", "Whole period", "Unit", "Column", numbers=range(1, 2))
    room = max(len(wording.letters(column.total)) for column in statement.columns)
    for column in statement.columns:
        total, unit = sheet.figure(column.total, column.decimals, room), sheet.text(column.unit)
        total.alignment, unit.alignment = _TOP, _INDENTED
        sheet.add(column.label, total, unit, column.text)
    if not all(column.is_counter for column in statement.columns):
        sheet.add(sheet.text(wording.ABOUT_TOTALS, _NOTE), across=True)

    section("Legend")
    for mark in wording.used_marks(statement):
        key = sheet.text(f"{MARK_LETTERS[mark]}: {mark}")
        key.fill = _MARK_FILL
        sheet.add(key, sheet.text(MARK_MEANINGS[mark]), across=True)
    key = sheet.text("An empty grey cell")
    key.fill = _UNKNOWN_FILL
    sheet.add(key, sheet.text("The figure is unknown. It is not 0."), across=True)

    if statement.seals:
        section("Seals")
        for seal in statement.seals:
            closed = f"{seal.month}, closed {wording.when(statement, seal.time_ms)}"
            sheet.add(sheet.text(closed), sheet.text(seal.digest), across=True)
        sheet.add(sheet.text(wording.ABOUT_SEALS, _NOTE), across=True)
    sheet.finish()


def _figures(book: Workbook, statement: Statement) -> None:
    columns, count = statement.columns, len(statement.columns)
    labels = [each.label + f" ({each.unit})" * bool(each.unit) for each in columns]
    widths = [min(max(_NUMBER_WIDTH, len(label) // 3), 40) for label in labels]
    sheet = _Sheet(
        book, "Figures", statement, [*[_TIME_WIDTH] * 2, *widths, 30, *[_TIME_WIDTH] * 2]
    )
    sheet.head(
        "Start", "End", *labels, "Marks", "Start (UTC)", "End (UTC)", numbers=range(2, count + 2)
    )
    rooms = [
        max(len(wording.letters(each)) for each in wording.column_figures(statement, at))
        for at in range(count)
    ]

    def cells(figures: Sequence[Figure]) -> list[Cell]:
        marks = {mark for each in figures for mark in each.marks}
        words = make_cell(sheet.sheet, ", ".join(mark for mark in MARK_LETTERS if mark in marks))
        words.alignment = _INDENTED
        return [*map(sheet.figure, figures, (each.decimals for each in columns), rooms), words]

    for row in statement.rows:
        utc = (make_cell(sheet.sheet, local_time(each, UTC), MINUTE_FORMAT) for each in row[:2])
        sheet.add(*map(sheet.time, row[:2]), *cells(row.figures), *utc)
    totals = [sheet.text("Total"), sheet.text(""), *cells([each.total for each in columns])]
    for cell in totals:
        cell.font, cell.border = _BOLD, Border(top=Side("thin"))
    sheet.add(*totals)
    sheet.finish(fixed_columns=2, printed_columns=count + 2)
    sheet.continue_across_pages(count + 2)


def _meters(book: Workbook, statement: Statement) -> None:
    sheet = _Sheet(book, "Meters", statement, [30, 15, *[_TIME_WIDTH] * 2, *[14] * 7, 9, 28, 40])
    sheet.head(
        *("Meter", "Serial number", "Start", "End", "Opening reading", "Closing reading"),
        *("Added for wraps and resets", "Subtracted for excluded steps", "Adjustments"),
        *("Quantity", "Estimated part of the quantity", "Unit", "Counter", "Formula"),
        numbers=range(4, 11),
    )
    for meter in statement.meters:
        terms = meter.wrapped, meter.excluded, meter.adjustment, meter.quantity, meter.estimated
        amounts = (Figure(None if meter.quantity is None else each) for each in terms)
        numbers = [sheet.figure(each, meter.decimals) for each in (*meter.readings(), *amounts)]
        for cell in numbers:
            cell.alignment = _TOP
        if meter.formula and meter.opening is None:  # It has no readings, so none is unknown.
            numbers[:2] = sheet.text(""), sheet.text("")
        times = sheet.time(meter.start_ms), sheet.time(meter.end_ms)
        texts = sheet.text(meter.unit), meter.counter, meter.formula
        texts[0].alignment = _INDENTED
        sheet.add(meter.label, meter.serial_number, *times, *numbers, *texts)
    sheet.finish(fixed_columns=1, printed_columns=12)


def _remarks(book: Workbook, statement: Statement) -> None:
    sheet = _Sheet(book, "Remarks", statement, [_TIME_WIDTH, _TIME_WIDTH, 34, 80])
    sheet.head("Start", "End", "Subject", "Remark")
    for remark in statement.remarks:
        sheet.add(*map(sheet.time, remark[:2]), remark.subject, remark.text)
    if not statement.remarks:
        sheet.add("", "", "", wording.NO_REMARKS)
    sheet.finish(fixed_columns=0)
