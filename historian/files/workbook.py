"""Writes rows as an xlsx workbook of one sheet, in constant memory.

A time is a date in the site's zone. A date has no offset, so each column of times is repeated in
UTC after the last column. That tells apart the two hours that have the same local time in autumn.

openpyxl writes the workbook with its heading and styles, and this module adds the rows. openpyxl
would take several times as long for them, need a temporary file, and round numbers to 16 digits.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from io import BytesIO
from itertools import chain
from math import isfinite
from typing import Any, BinaryIO
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from historian.files.cells import (
    MILLISECOND_FORMAT,
    SECOND_FORMAT,
    local_time,
    make_cell,
    text_runs,
)
from historian.files.columns import column_batches, encode_column, encode_repeated
from historian.model.errors import UsageError
from historian.model.queries import Rows
from historian.model.times import DAY_MS

MOST_ROWS = 1_048_575
"""The rows of a sheet, without its heading."""
MOST_COLUMNS = 16_384

_SHEET = "xl/worksheets/sheet1.xml"
_END_OF_ROWS = b"</sheetData>"
_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_EMPTY, _NUMBER = "/>", "><v>{}</v></c>"
"""The end of a cell's element, after its address."""
_NUMBER_WIDTH, _MOST_WIDTH = 13, 80
_MOST_PLAIN_ZIP_CELLS = 20_000_000
"""A larger sheet may exceed 2 GB, and then needs Zip64. Older programs cannot open that."""


def write_workbook(rows: Rows[Any], stream: BinaryIO, zone: tzinfo) -> None:
    """Write the workbook. If the rows do not fit in a sheet, raise UsageError before any write."""
    times = [position for position, key in enumerate(rows.keys) if key in rows.times]
    keys = [*rows.keys, *(f"{rows.keys[position]}_utc" for position in times)]
    if len(keys) > MOST_COLUMNS:
        raise _too_large(f"{MOST_COLUMNS:,} columns", "fewer points")
    if rows.has_more_than(MOST_ROWS):
        raise _too_many_rows()
    plain_rows = _MOST_PLAIN_ZIP_CELLS // len(keys)
    needs_zip64 = plain_rows < MOST_ROWS and rows.has_more_than(plain_rows)

    batches = column_batches(rows.cells(), len(rows.keys))
    first = next(batches, [()] * len(rows.keys))
    date_format = MILLISECOND_FORMAT if rows.milliseconds else SECOND_FORMAT
    dates = [*times, *range(len(rows.keys), len(keys))]
    widths = [
        max(len(key), len(date_format) if at in dates else _width(first[at]))
        for at, key in enumerate(keys)
    ]
    empty, date_style, text_style = _empty_workbook(keys, widths, date_format)
    batches = chain([first] if first[0] else [], batches)
    with empty, ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name in empty.namelist():
            if name != _SHEET:
                archive.writestr(name, empty.read(name))
        before, after = empty.read(_SHEET).split(_END_OF_ROWS)
        with archive.open(_SHEET, "w", force_zip64=needs_zip64) as sheet:
            sheet.write(before)
            for some in _row_elements(batches, len(keys), times, zone, date_style, text_style):
                sheet.write(some.encode())
            sheet.write(_END_OF_ROWS + after)


def _too_many_rows() -> UsageError:
    return _too_large(f"{MOST_ROWS:,} rows below its heading", "a shorter range")


def _too_large(limit: str, remedy: str) -> UsageError:
    return UsageError(
        f"A workbook holds at most {limit}, and this result has more. "
        f"Use csv or parquet, which have no limit, or ask for {remedy}."
    )


def _width(column: Iterable[Any]) -> int:
    """Return the characters that a column needs. Later rows may have numbers in an empty one."""
    widths = (len(cell) if isinstance(cell, str) and cell else _NUMBER_WIDTH for cell in column)
    return max(widths, default=0)


def _empty_workbook(
    keys: Sequence[str], widths: Sequence[int], date_format: str
) -> tuple[ZipFile, int, int]:
    """Return a workbook that has only the heading, and its styles for dates and for quoted text."""
    book = Workbook(write_only=True)
    book.properties.creator = "Field Historian"
    sheet = book.create_sheet("Data")
    sheet.freeze_panes = "A2"
    heading = [make_cell(sheet, key) for key in keys]
    for number, (cell, width) in enumerate(zip(heading, widths, strict=True), 1):
        cell.font = Font(name="Calibri", size=11, bold=True)
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _MOST_WIDTH) + 3
    sheet.append(heading)
    styles = make_cell(sheet, None, date_format).style_id, make_cell(sheet, "=").style_id
    book.save(saved := BytesIO())
    return ZipFile(saved), *styles


def _row_elements(
    batches: Iterable[Sequence[Sequence[Any]]],
    width: int,
    times: Sequence[int],
    zone: tzinfo,
    date_style: int,
    text_style: int,
) -> Iterator[str]:
    """Yield the XML of the rows of each batch."""
    cells = (f'<c r="{get_column_letter(at)}{{0}}"{{{at}}}' for at in range(1, width + 1))
    row = f'<row r="{{0}}">{"".join(cells)}</row>'
    local, utc = _date_writer(date_style, zone), _date_writer(date_style, UTC)
    content, start = partial(_content, text_style), 2
    for columns in batches:
        end = start + len(columns[0])
        if end > MOST_ROWS + 2:  # A running collector may have added rows after the count.
            raise _too_many_rows()
        contents = [
            encode_repeated(column, local)
            if at in times
            else encode_column(column, content, _NUMBER)
            for at, column in enumerate(columns)
        ]
        contents += [encode_repeated(columns[at], utc) for at in times]
        yield "".join(map(row.format, map(str, range(start, end)), *contents))
        start = end


def _date_writer(style: int, zone: tzinfo) -> Callable[[int | None], str]:
    """Return a function that gives the end of a date's element. A date is a number of days."""

    @lru_cache(maxsize=256)
    def local_ms(minute: int) -> int:
        return (local_time(minute * 60_000, zone) - _DAY_ZERO) // timedelta(milliseconds=1)

    def write(time_ms: int | None) -> str:
        if time_ms is None:
            return _EMPTY
        days = (local_ms(time_ms // 60_000) + time_ms % 60_000) / DAY_MS
        return f' s="{style}"><v>{days}</v></c>'

    return write


def _content(quoted_style: int, cell: str | float | None) -> str:
    """Return the end of a cell's element. It holds its text, because shared strings need memory."""
    if cell is None or cell == "":
        return _EMPTY
    if not isinstance(cell, str):
        return _NUMBER.format(cell + 0) if isfinite(cell) else _EMPTY  # True becomes 1.
    runs = [f'<t xml:space="preserve">{escape(run)}</t>' for run in text_runs(cell)]
    body = runs[0] if len(runs) == 1 else "".join(f"<r>{run}</r>" for run in runs)
    style = "" if cell[0].isalpha() else f' s="{quoted_style}"'
    return f'{style} t="inlineStr"><is>{body}</is></c>'
