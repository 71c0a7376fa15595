"""Turns rows into lines of CSV or JSON, in constant memory.

Numbers keep every digit. Text has nothing that a terminal would execute, and in CSV nothing that a
spreadsheet would calculate.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import partial
from math import isfinite
from typing import Any

from historian.files.columns import column_batches, encode_column
from historian.model.text import UNPRINTABLE, printable
from historian.model.times import HOUR_MS, format_time, utc_offset_ms

_Cells = Iterable[Sequence[Any]]

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r\n]")
_INNER_FORMULA = re.compile(r'(?<=[;\n])(?="*[-=+@])')
"""A spreadsheet that expects semicolons begins a new cell at these places, even inside quotes."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_SECONDS = [f"{minute:02}:{second:02}." for minute in range(60) for second in range(60)]
"""The text for each second of an hour."""
_MILLISECONDS = [f"{millisecond:03}" for millisecond in range(1000)]


def csv_lines(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    zone: tzinfo,
    *,
    in_batches: bool = True,
    mark_inner_formulas: bool = True,
) -> Iterator[str]:
    """Yield a header and the rows. With `in_batches`, many lines are yielded as one text.

    The columns named in `times` hold milliseconds since 1970.
    """
    encode = partial(_csv_cell, mark_inner_formulas)
    yield ",".join(map(encode, keys)) + "\n"
    line = ["", *[","] * (len(keys) - 1), "\n"]
    encode_times = partial(_time_texts, zone, "", encode)
    for columns in _encoded(keys, rows, times, encode_times, encode, in_batches):
        if len(keys) == 1:  # Readers skip an empty line, so a row of one empty cell needs quotes.
            columns[0] = [cell or '""' for cell in columns[0]]
        yield _lines(line, columns)


def json_lines(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    zone: tzinfo,
    *,
    in_batches: bool = True,
    only_ascii: bool = False,
) -> Iterator[str]:
    """Yield an object for each row, in the way of `csv_lines`. NaN and the infinities are null."""
    dump = json.JSONEncoder(ensure_ascii=only_ascii).encode

    def encode(cell: Any) -> str:
        if cell is None or (isinstance(cell, float) and not isfinite(cell)):
            return "null"
        return UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", dump(cell))

    line = [f"{', ' if at else '{'}{encode(key)}: " for at, key in enumerate(keys)] + ["}\n"]
    encode_times = partial(_time_texts, zone, '"', encode)
    for columns in _encoded(keys, rows, times, encode_times, encode, in_batches):
        yield _lines(line, columns)


def _lines(around_cells: Sequence[str], columns: Sequence[Sequence[str]]) -> str:
    """Return a line for each row. `around_cells` has the text before each cell and after the last.

    One `join` for all rows is several times as fast as one for each row.
    """
    width = 2 * len(columns) + 1
    parts = [""] * width
    parts[::2] = around_cells
    parts *= len(columns[0])
    for position, column in enumerate(columns):
        parts[2 * position + 1 :: width] = column
    return "".join(parts)


def _encoded(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    encode_times: Callable[[Sequence[Any]], list[str]],
    encode: Callable[[Any], str],
    in_batches: bool,
) -> Iterator[list[list[str]]]:
    """Yield the columns of each batch of rows, as text."""
    for columns in column_batches(rows, len(keys), in_batches):
        yield [
            encode_times(column) if key in times else encode_column(column, encode)
            for key, column in zip(keys, columns, strict=True)
        ]


def _csv_cell(mark_inner_formulas: bool, cell: Any) -> str:
    """Return a cell of CSV. Text that looks like a formula gets a leading apostrophe."""
    if cell is None:
        return ""
    if isinstance(cell, str):
        is_formula = _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
        cell = "'" * bool(is_formula) + printable(cell, keep="\n")
        if mark_inner_formulas:
            cell = _INNER_FORMULA.sub("'", cell)
    text = str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _time_texts(
    zone: tzinfo, quote: str, encode: Callable[[Any], str], column: Sequence[Any]
) -> list[str]:
    """Return `format_time` of each cell, but faster. A cell that is no time goes to `encode`."""
    texts, text, previous = [], encode(None), None
    start_ms, end_ms, before, after = 0, 0, "", ""
    for cell in column:
        if cell == previous:
            pass
        elif type(cell) is not int:
            text = encode(cell)
        elif start_ms <= cell < end_ms:
            rest_ms = cell - start_ms
            text = f"{before}{_SECONDS[rest_ms // 1000]}{_MILLISECONDS[rest_ms % 1000]}{after}"
        else:
            time = format_time(cell, zone)
            text, before, after = quote + time + quote, quote + time[:14], time[23:] + quote
            start_ms, end_ms = _local_hour(cell, zone)
        texts.append(text)
        previous = cell
    return texts


def _local_hour(time_ms: int, zone: tzinfo) -> tuple[int, int]:
    """Return the local hour that contains a time, or an empty range if the clocks change in it."""
    offset_ms = utc_offset_ms(time_ms, zone)
    start_ms = time_ms - (time_ms + offset_ms) % HOUR_MS
    if all(utc_offset_ms(at, zone) == offset_ms for at in (start_ms, start_ms + HOUR_MS - 1)):
        return start_ms, start_ms + HOUR_MS
    return 0, 0
