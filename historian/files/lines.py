"""Turns rows into lines of CSV or JSON, in constant memory.

Numbers keep every digit. Text has nothing that a terminal would execute, and in CSV nothing that a
spreadsheet would calculate.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import lru_cache, partial
from math import isfinite
from typing import Any

from historian.files.columns import column_batches, encode_column, encode_repeated
from historian.model.text import UNPRINTABLE, printable
from historian.model.times import format_time

_Cells = Iterable[Sequence[Any]]

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r\n]")
_INNER_FORMULA = re.compile(r'(?<=[;\n])(?="*[-=+@])')
"""A spreadsheet that expects semicolons begins a new cell at these places, even inside quotes."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_SECONDS = [f"{second:02}." for second in range(60)]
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
    for batch in _encoded(keys, rows, times, _time_writer(zone, "", encode), encode, in_batches):
        lines: Iterable[str] = map(",".join, batch)
        if len(keys) == 1:  # Readers skip an empty line, so a row of one empty cell needs quotes.
            lines = (line or '""' for line in lines)
        yield "\n".join(lines) + "\n"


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

    line = "{" + ", ".join(encode(key).replace("%", "%%") + ": %s" for key in keys) + "}\n"
    for batch in _encoded(keys, rows, times, _time_writer(zone, '"', encode), encode, in_batches):
        yield "".join(map(line.__mod__, batch))


def _encoded(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    encode_time: Callable[[Any], str],
    encode: Callable[[Any], str],
    in_batches: bool,
) -> Iterator[Iterator[tuple[str, ...]]]:
    """Yield batches of rows whose cells are text."""
    for columns in column_batches(rows, len(keys), in_batches):
        texts = [
            encode_repeated(column, encode_time) if key in times else encode_column(column, encode)
            for key, column in zip(keys, columns, strict=True)
        ]
        yield zip(*texts, strict=True)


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


def _time_writer(zone: tzinfo, quote: str, encode: Callable[[Any], str]) -> Callable[[Any], str]:
    """Return a faster `format_time`. It passes a cell that is not a time to `encode`."""

    @lru_cache(maxsize=256)
    def around_seconds(minute: int) -> tuple[str, str] | None:
        text = format_time(minute * 60_000, zone)
        # Before 1972, the offsets of some zones were not whole minutes.
        return (quote + text[:17], text[23:] + quote) if text[17:19] == "00" else None

    def write(cell: Any) -> str:
        if type(cell) is not int:
            return encode(cell)
        if (parts := around_seconds(cell // 60_000)) is None:
            return quote + format_time(cell, zone) + quote
        rest_ms = cell % 60_000
        return f"{parts[0]}{_SECONDS[rest_ms // 1000]}{_MILLISECONDS[rest_ms % 1000]}{parts[1]}"

    return write
