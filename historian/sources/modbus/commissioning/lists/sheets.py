"""A CSV, TSV or xlsx file as rows of trimmed text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from historian.model.errors import UsageError
from historian.model.quantities import format_size

MAX_FILE_BYTES = 10_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_ROWS = 50_000
DELIMITERS = ",;\t|"

_MAX_COLUMNS = 64
_MAX_CELL = 1000
_MAX_SHEETS = 100
_EMPTY_ROWS_THAT_END_A_SHEET = 5000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,2}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_NO_RESULT = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f(?: [^<>]*)?>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    """Empty for a text file."""
    rows: list[Row]
    """Those that are not empty."""


def _tidy(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else str(cell)[:_MAX_CELL]
    # Spreadsheets keep leading zeros as ="0001" or '0001.
    text = re.sub(r"""^="(.*)"$|^'(?=[-+\d])""", r"\1", text.strip())
    return " ".join(re.sub("[\u200b\ufeff]", "", text).replace("−", "-").split())


def split_text(text: str, delimiter: str, name: str, limit: int | None = None) -> Sheet:
    """With a `limit`, only so many rows, and leniently: the delimiter is still being sought."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in islice(reader, limit):
            if not limit and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            if any(tidy := [_tidy(cell) for cell in cells[:_MAX_COLUMNS]]):
                rows.append(Row(line, tidy))
            line = reader.line_num + 1
            _check_rows(max(len(rows), line // 25), name)
    except csv.Error:
        if not limit:
            raise UsageError(f"{name}:{line}: a quote is not closed; close or remove it.") from None
    return Sheet("", rows)


def _holds_rows(cell: str, delimiter: str) -> bool:
    """A quoted cell may span lines, but lines like these are rows that a stray quote swallowed."""
    mark = re.escape(delimiter)
    return any(
        re.search(rf"(^|{mark})(0x)?\d+{mark}\S", line[:_MAX_CELL])
        and line.count(delimiter) - line.count(delimiter + " ") >= 2
        for line in cell.split("\n")[1:]
    )


def _check_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise UsageError(f"{name} has more than the limit of {MAX_ROWS} rows.")


def read_workbook(data: bytes, name: str) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = format_size(MAX_UNPACKED_BYTES)
                raise UsageError(f"{name} unpacks to more than the limit of {limit}.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if len(book.worksheets) > _MAX_SHEETS:
                raise UsageError(f"{name} has more than the limit of {_MAX_SHEETS} sheets.")
            sheets: list[Sheet] = []
            each: Any
            for each in book.worksheets:
                sheets.append(Sheet(each.title, list(islice(_rows(each), MAX_ROWS + 1))))
                _check_rows(sum(len(sheet.rows) for sheet in sheets), name)
                with each._get_source() as source:
                    xml = source.read()
                if formula := _NO_RESULT.search(xml):  # It would read as an empty cell.
                    raise UsageError(
                        f"{name}: the formula in {each.title}, {formula[1].decode()} has no stored "
                        "result. Open the file in a spreadsheet program and save it."
                    )
                _fill_merged(xml, sheets[-1].rows)
            return sheets
    except UsageError:
        raise
    except Exception:  # openpyxl raises whatever a damaged file happens to cause.
        raise UsageError(f"{name} is not a readable xlsx file; save it as xlsx or CSV.") from None


def _rows(worksheet: Any) -> Iterator[Row]:
    worksheet.reset_dimensions()  # Some programs state them wrongly.
    last = 0
    for line, cells in enumerate(worksheet.iter_rows(max_col=_MAX_COLUMNS, values_only=True), 1):
        if cells.count(None) < len(cells) and any(tidy := [_tidy(cell) for cell in cells]):
            last = line
            yield Row(line, tidy)
        elif line - last > _EMPTY_ROWS_THAT_END_A_SHEET:
            return


def _fill_merged(xml: bytes, rows: list[Row]) -> None:
    """A scale that spans rows holds for each. openpyxl tells so only by expanding every range."""
    from openpyxl.utils import range_boundaries

    by_line = {row.line: row for row in rows}
    filled_to: dict[int, int] = {}
    bounds: list[Any] = [range_boundaries(each.decode()) for each in _MERGED.findall(xml)]
    for column, top, _, bottom in sorted(bounds):
        if top in by_line and top > filled_to.get(column, 0) and column <= _MAX_COLUMNS:
            filled_to[column] = bottom
            for line in range(top + 1, min(bottom, rows[-1].line) + 1):
                if line in by_line:
                    by_line[line].cells[column - 1] = by_line[top].cell(column - 1)
