"""Splits delimited text (CSV, TSV and the like) into rows of trimmed cells.

Rows are read one at a time, and each knows its line. A quote that is not closed is an error, so it
cannot hide the rows after it.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple
from unicodedata import normalize

DELIMITERS = ",;\t|"

# Spreadsheets mark a cell as text by writing ="0001" or '0001.
_TEXT_MARK = re.compile(r"""^="(.*)"$|^'(?=[-+=@\d]|[^']*$)""")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class UnclosedQuote(Exception):
    def __init__(self, line: int) -> None:
        super().__init__("a quote is not closed, or a cell is too long; close or remove the quote")
        self.line = line


def tidy_cell(cell: str) -> str:
    """Remove padding, unusual spaces and a spreadsheet's mark for text, and compose accents."""
    if not cell.isascii():
        cell = normalize("NFC", cell)
        cell = " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
    cell = cell.strip()
    return _TEXT_MARK.sub(r"\1", cell) if cell.startswith(("'", "=")) else cell


def read_rows(lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Yield the rows that are not empty. Raises UnclosedQuote.

    Without `strict`, any cell in quotes may span lines, even if those lines look like rows.
    """
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            spans_lines = reader.line_num > line
            if strict and spans_lines and any(_holds_rows(cell, delimiter) for cell in cells):
                raise UnclosedQuote(line)
            if any(tidy := list(map(tidy_cell, cells))):
                yield Row(line, tidy)
            line = reader.line_num + 1
    except csv.Error:
        raise UnclosedQuote(line) from None


def find_delimiter(head: Sequence[str], score: Callable[[list[Row]], int]) -> tuple[str, list[Row]]:
    """Return the delimiter under which a file's first lines score highest, and their rows."""
    splits: dict[str, list[Row]] = {delimiter: [] for delimiter in DELIMITERS}
    for delimiter, rows in splits.items():
        with suppress(UnclosedQuote):
            rows.extend(read_rows(head, delimiter, strict=False))
    return max(splits.items(), key=lambda split: score(split[1]))


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Return whether a later line of a cell has several cells, one of them a number or a date."""
    mark = re.escape(delimiter)
    return any(
        re.search(rf"(^|{mark})(0x)?\d+({mark}\S|[-./]\d+[-./]\d)", line[:1000])
        and line.count(delimiter) - line.count(delimiter + " ") >= 2
        for line in cell.split("\n")[1:]
    )
