"""Turns rows into lines of CSV or JSON, one row at a time.

Numbers keep every digit. Text has nothing that a terminal would execute, and in CSV nothing that a
spreadsheet would calculate.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import tzinfo
from functools import lru_cache
from math import isfinite
from typing import Any

from historian.model.text import UNPRINTABLE, printable
from historian.model.times import format_time

_Cells = Iterable[Sequence[Any]]

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\n]')
_SECONDS = [f"{second:02}." for second in range(60)]
_MILLISECONDS = [f"{millisecond:03}" for millisecond in range(1000)]


def csv_lines(
    keys: Sequence[str], rows: _Cells, times: Collection[str], zone: tzinfo
) -> Iterator[str]:
    """Yield a header and the rows. The columns named in `times` hold milliseconds since 1970."""
    yield ",".join(map(_csv_cell, keys)) + "\n"
    for cells in _encoded(keys, rows, times, _time_writer(zone, ""), _csv_cell):
        # Readers skip an empty line, so a row of one empty cell needs quotes.
        yield (",".join(cells) or '""') + "\n"


def json_lines(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    zone: tzinfo,
    *,
    only_ascii: bool = False,
) -> Iterator[str]:
    """Yield a line with one object for each row. NaN and the infinities become null."""
    dump = json.JSONEncoder(ensure_ascii=only_ascii).encode

    def encode(cell: Any) -> str:
        if cell is None or (isinstance(cell, float) and not isfinite(cell)):
            return "null"
        return UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", dump(cell))

    line = "{" + ", ".join(encode(key).replace("%", "%%") + ": %s" for key in keys) + "}\n"
    for cells in _encoded(keys, rows, times, _time_writer(zone, '"'), encode):
        yield line % tuple(cells)


def _encoded(
    keys: Sequence[str],
    rows: _Cells,
    times: Collection[str],
    encode_time: Callable[[int], str],
    encode: Callable[[Any], str],
) -> Iterator[list[str]]:
    """Yield the cells of each row as text. Finite floats and repeated texts avoid `encode`."""
    positions = [position for position, key in enumerate(keys) if key in times]
    encode_text = lru_cache(maxsize=4096)(encode)
    for row in rows:
        cells = [
            encode_text(cell)
            if (kind := type(cell)) is str
            else repr(cell)
            if kind is int or (kind is float and isfinite(cell))
            else encode(cell)
            for cell in row
        ]
        for position in positions:
            if isinstance(time_ms := row[position], int):
                cells[position] = encode_time(time_ms)
        yield cells


def _csv_cell(cell: Any) -> str:
    """Return a cell of CSV. Text that looks like a formula gets a leading apostrophe."""
    if cell is None:
        return ""
    if isinstance(cell, str):
        is_formula = _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
        cell = "'" * bool(is_formula) + printable(cell, keep="\n")
    text = str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _time_writer(zone: tzinfo, quote: str) -> Callable[[int], str]:
    """Return a function like `format_time` that is faster for times in the same minute."""

    @lru_cache(maxsize=4)
    def around_seconds(minute: int) -> tuple[str, str] | None:
        text = format_time(minute * 60_000, zone)
        # Before 1972, the offsets of some zones were not whole minutes.
        return (quote + text[:17], text[23:] + quote) if text[17:19] == "00" else None

    @lru_cache(maxsize=4)  # The samples of one poll have the same time.
    def write(time_ms: int) -> str:
        minute, rest_ms = divmod(time_ms, 60_000)
        if (parts := around_seconds(minute)) is None:
            return quote + format_time(time_ms, zone) + quote
        return f"{parts[0]}{_SECONDS[rest_ms // 1000]}{_MILLISECONDS[rest_ms % 1000]}{parts[1]}"

    return write
