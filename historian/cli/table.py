"""A table for people: laid out from its first rows, then streamed. No value is ever cut.

On a terminal that is too narrow, columns leave the grid: first those that nearly always say the
same, which is then said once above the table, and next those on the right. What such a column has
to add to a row stands on an indented line below it.
"""

import os
import shutil
import struct
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from rich.cells import cell_len

from historian.cli.terminal import printable

_ROWS_MEASURED = 1000
_GAP = "  "
_INDENT = "    "
_DECIMALS = 6
_FLOAT32_MAX = 3.4e38


def tidy_number(value: float) -> str:
    """`value` without the noise of binary fractions. Up to six decimals, every digit is kept."""
    if value.is_integer() and abs(value) < 1e20:
        return str(int(value))
    if round(value, _DECIMALS) == value:
        return f"{value:.{_DECIMALS}f}".rstrip("0") if abs(value) < 1e-4 else repr(value)
    if abs(value) < _FLOAT32_MAX and _as_float32(value) == value:
        shorter = (float(f"{value:.{digits}g}") for digits in range(6, 10))
        value = next(each for each in shorter if _as_float32(each) == value)
    else:
        value = round(value, _DECIMALS) if abs(value) >= 1 else float(f"{value:.7g}")
    return repr(value).removesuffix(".0")


def _as_float32(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return tidy_number(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None else printable(str(cell))


@dataclass
class _Column:
    position: int
    key: str
    width: int
    numeric: bool
    usual: str | None
    """What nearly every row says, if there is such a thing."""
    usual_rows: int

    def pad(self, text: str) -> str:
        length = len(text) if text.isascii() else cell_len(text)
        self.width = max(self.width, length)
        padding = " " * (self.width - length)
        return padding + text if self.numeric else text + padding


def _measure(position: int, key: str, rows: list[Sequence[Any]]) -> _Column:
    cells = [row[position] for row in rows]
    texts = Counter(map(_text, cells))
    commonest, count = texts.most_common(1)[0]
    numeric = any(type(cell) in (int, float) for cell in cells)
    steady = position > 0 and count >= 0.75 * len(rows) and not (numeric and commonest)
    short = len(commonest) <= 20 and (len(rows) > 1 or not commonest)
    width = max(map(cell_len, [key, *texts]))
    usual, usual_rows = (commonest, count) if steady and short else (None, 0)
    return _Column(position, key, width, numeric, usual, usual_rows)


def _fit(columns: list[_Column], width: int) -> list[_Column]:
    """The columns that stay in the grid."""
    grid = list(columns)
    leaving = sorted(columns[:0:-1], key=lambda column: -column.usual_rows)
    while leaving and sum(column.width + len(_GAP) for column in grid) - len(_GAP) > width:
        grid.remove(leaving.pop(0))
    return grid


def _wrapped(text: str, width: int, indent: str) -> str:
    return textwrap.fill(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=_INDENT,
        break_long_words=False,
        break_on_hyphens=False,
    )


def print_table(keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print the table, or nothing if it has no row. In a pipe or file, a row is one line."""
    rows = iter(rows)
    head = list(islice(rows, _ROWS_MEASURED))
    if not head:
        return
    limited = sys.stdout.isatty() or "COLUMNS" in os.environ
    width = shutil.get_terminal_size().columns if limited else sys.maxsize
    columns = [_measure(position, printable(key), head) for position, key in enumerate(keys)]
    grid = _fit(columns, width)
    outside = [column for column in columns if column not in grid]
    if usual := [f"{column.key}: {column.usual}" for column in outside if column.usual]:
        print(_wrapped("Unless noted, " + ", ".join(usual), width, ""))
    print(_GAP.join([column.pad(column.key) for column in grid]).rstrip())
    print(_GAP.join(["-" * column.width for column in grid]))
    for row in chain(head, rows):
        line = _GAP.join([column.pad(_text(row[column.position])) for column in grid])
        sys.stdout.write(line.rstrip() + "\n")
        if notes := [
            f"{column.key}: {text or '(none)'}"
            for column in outside
            if (text := _text(row[column.position])) != (column.usual or "")
        ]:
            print(_wrapped(_GAP.join(notes), width, _INDENT))
