"""Reads a text table or an xlsx workbook of any size as rows of text, one row at a time."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

from historian.files.tables import Row, UnclosedQuote, find_delimiter, read_rows, tidy_cell
from historian.files.textfile import read_lines
from historian.model.errors import UsageError

Advance = Callable[[int], None]

_SHEET_LINES = 10**7
"""The rows of each sheet of a workbook are numbered from another multiple of this."""
_HEAD_LINES = 200
_HALF_SECOND = timedelta(milliseconds=500)


class ExactNumber(str):
    """A number that a workbook holds as a number, so that its point is certainly a decimal mark."""


class TextTable:
    """A file of delimited text. Its delimiter is the one whose first rows get the best `score`."""

    sheets: tuple[str, ...] = ("",)

    def __init__(self, path: Path, encoding: str, score: Callable[[list[Row]], int]) -> None:
        self.path, self._encoding, self.size = path, encoding, path.stat().st_size
        head = list(islice(read_lines(path, encoding, lambda size: None), _HEAD_LINES))
        self.delimiter, _ = find_delimiter(head, score)

    def rows(self, sheet: int = 0, advance: Advance = lambda size: None) -> Iterator[Row]:
        """Yield the rows that are not empty. `advance` gets the number of bytes read."""
        try:
            yield from read_rows(read_lines(self.path, self._encoding, advance), self.delimiter)
        except UnclosedQuote as error:
            raise UsageError(f"{self.path}, {self.place(error.line)}: {error}.") from None

    def place(self, line: int) -> str:
        return f"line {line}"


class WorkbookTable:
    """An xlsx file. Dates and times become ISO 8601 text, and a formula its stored result."""

    delimiter, size = "", None

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as book:
            self.sheets = tuple(each.title for each in book.worksheets)

    def rows(self, sheet: int = 0, advance: Advance = lambda size: None) -> Iterator[Row]:
        """Yield the rows of a sheet that are not empty."""
        with self._open() as book:
            worksheet = book.worksheets[sheet]
            worksheet.reset_dimensions()  # Some programs store wrong dimensions.
            for line, cells in enumerate(worksheet.iter_rows(), sheet * _SHEET_LINES + 1):
                if any(texts := list(map(_text, cells))):
                    yield Row(line, texts)

    def place(self, line: int) -> str:
        sheet, row = divmod(line, _SHEET_LINES)
        return f'row {row} of "{self.sheets[sheet]}"'

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import openpyxl

        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles.
        try:
            with (
                self.path.open("rb") as file,
                closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
            ):
                yield book
        except Exception:  # A damaged file can make openpyxl raise any exception.
            raise UsageError(
                f"{self.path} is not a readable xlsx file; save it as xlsx or CSV."
            ) from None


TableFile = TextTable | WorkbookTable


def is_workbook(path: Path) -> bool:
    return path.is_file() and is_zipfile(path)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        # Times that a spreadsheet has calculated can be a few milliseconds early.
        value = (value + _HALF_SECOND).replace(microsecond=0)
        if value.date() == date(1900, 1, 1):
            return "24:00"
        is_day = value.time() == time() and "h" not in cell.number_format.lower()
        return str(value.date() if is_day else value)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.combine(date.min, time())
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float):
        shown = value * 100 if cell.number_format.endswith("0%") else value
        return ExactNumber(int(shown) if shown == int(shown) else f"{shown:.15g}")
    return "" if value is None else tidy_cell(str(value))
