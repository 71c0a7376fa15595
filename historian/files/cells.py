"""Makes the cells of workbooks: real dates, real numbers, and text that stays text."""

import re
from datetime import datetime, tzinfo
from math import isfinite
from typing import Any

from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText

from historian.model.text import printable
from historian.model.times import to_datetime

DATE_FORMAT = "yyyy-mm-dd"
MINUTE_FORMAT = "yyyy-mm-dd hh:mm"
SECOND_FORMAT = "yyyy-mm-dd hh:mm:ss"
MILLISECOND_FORMAT = "yyyy-mm-dd hh:mm:ss.000"

_MOST_TEXT_BYTES = 2 * 32_767
"""The limit of one cell, in UTF-16."""
_CUT = " [cut: too long for a cell]"
_INSIDE_ESCAPE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{1,4}_)")
_NOT_IN_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def local_time(time_ms: int, zone: tzinfo) -> datetime:
    """Return a time as a clock in `zone` shows it. A workbook's dates have no zone."""
    return to_datetime(time_ms, zone).replace(tzinfo=None)


def text_runs(text: str) -> list[str]:
    """Return text that a cell can hold, in the runs that must be stored separately.

    Control characters become escapes such as `\\x1b`, and text that is too long is cut. Excel reads
    `_x000D_` as a carriage return, and openpyxl does not undo the escape that prevents this. So
    such text is divided into two runs, which every program reads as it was written.
    """
    text = printable(text, keep="\n\t").translate(_NOT_IN_XML)
    if len(encoded := text.encode("utf-16-le")) > _MOST_TEXT_BYTES:
        text = encoded[: _MOST_TEXT_BYTES - 2 * len(_CUT)].decode("utf-16-le", "ignore") + _CUT
    return _INSIDE_ESCAPE.split(text)


def make_cell(sheet: Any, value: str | float | datetime | None, number_format: str = "") -> Cell:
    """Return a cell to append to an openpyxl sheet. It is empty for "", NaN and the infinities."""
    cell = WriteOnlyCell(sheet)
    if isinstance(value, str):
        if value:
            runs = text_runs(value)
            cell.value = CellRichText(runs) if len(runs) > 1 else runs[0]
            cell.data_type = "s"  # openpyxl takes "=1+1" for a formula, and "#N/A" for an error.
            cell.quotePrefix = not value[0].isalpha()  # Then it also stays text when it is edited.
    elif not isinstance(value, float) or isfinite(value):
        cell.value = value
    if number_format:
        cell.number_format = number_format
    return cell
