"""A table for people: laid out from its first rows, then streamed. No value is ever cut.

On a terminal that is too narrow, a column of prose wraps, beside its row or else below it, and
other columns leave the grid in the order of `_fit`. What such a column has to add to a row stands
on an indented line below it, unless the caller can spare it.
"""

import struct
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from rich.cells import cell_len

from historian.cli.terminal import note, printable, screen_width, wrap

_ROWS_MEASURED = 1000
_GAP = "  "
_INDENT = "    "
_DECIMALS = 6
_FLOAT32_MAX = 3.4e38
_PROSE_KEYS = ("message", "detail", "problem", "description")
_NARROWEST_PROSE = 30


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


def _span(columns: Iterable[_Column]) -> int:
    """Their width, with a gap after each."""
    return sum(column.width + len(_GAP) for column in columns)


def _fit(columns: list[_Column], width: int, spare: Sequence[str], rows: int) -> list[_Column]:
    """The columns that stay in the grid.

    First to leave are those that always say the same, then all the spare ones, then those that
    nearly always say the same, then those on the right.
    """
    grid = list(columns)
    leaving = sorted(
        columns[:0:-1],
        key=lambda each: (each.usual_rows < rows, each.key not in spare, -each.usual_rows),
    )
    while leaving and _span(grid) - len(_GAP) > width:
        grid.remove(leaving.pop(0))
    if any(each.key in spare and each.usual_rows < rows and each not in grid for each in columns):
        return [each for each in grid if each.key not in spare]
    return grid


class _Layout:
    def __init__(self, keys: Sequence[str], head: list[Sequence[Any]], spare: Sequence[str]):
        self._width = screen_width(sys.stdout) or sys.maxsize
        columns = [_measure(position, printable(key), head) for position, key in enumerate(keys)]
        prose = columns.pop() if len(keys) > 1 and keys[-1] in _PROSE_KEYS else None
        self._grid = _fit(columns, self._width, spare, len(head))
        outside = [column for column in columns if column not in self._grid]
        self.left_out = [c.key for c in outside if c.key in spare and c.usual_rows < len(head)]
        self._outside = [column for column in outside if column.key not in self.left_out]
        self._exceptions = len(head) == _ROWS_MEASURED or any(
            column.usual and column.usual_rows < len(head) for column in self._outside
        )
        room = self._width - _span(self._grid)
        self._beside = self._below = None
        if prose and room >= min(prose.width, _NARROWEST_PROSE):
            self._beside, prose.width = prose, min(prose.width, room)
        else:
            self._below = prose

    def heading(self) -> Iterable[str]:
        if usual := [f"{each.key}: {each.usual}" for each in self._outside if each.usual]:
            lead = "Unless noted, " if self._exceptions else ""
            yield wrap(lead + ", ".join(usual), self._width, "", _INDENT)
        columns = [*self._grid, *filter(None, [self._beside])]
        yield _GAP.join([column.pad(column.key) for column in columns]).rstrip()
        yield _GAP.join(["-" * column.width for column in columns])

    def lines(self, row: Sequence[Any]) -> Iterable[str]:
        line = _GAP.join([column.pad(_text(row[column.position])) for column in self._grid])
        if self._beside:
            indent = " " * _span(self._grid)
            line += _GAP + wrap(_text(row[-1]), self._width, indent, indent).lstrip()
        yield line.rstrip()
        if notes := [
            f"{column.key}: {text or '(none)'}"
            for column in self._outside
            if (text := _text(row[column.position])) != (column.usual or "")
        ]:
            yield wrap(", ".join(notes), self._width, _INDENT, _INDENT)
        if self._below and row[-1]:
            yield wrap(_text(row[-1]), self._width, _INDENT, _INDENT)


def print_table(
    keys: Sequence[str], rows: Iterable[Sequence[Any]], spare: Sequence[str] = ()
) -> None:
    """Print the table, or nothing if it has no row. In a pipe or file, a row is one line."""
    rows = iter(rows)
    head = list(islice(rows, _ROWS_MEASURED))
    if not head:
        return
    layout = _Layout(keys, head, spare)
    for line in chain(layout.heading(), chain.from_iterable(map(layout.lines, chain(head, rows)))):
        sys.stdout.write(line + "\n")
    if layout.left_out:
        note(f"A wider window, or a pipe, also shows {' and '.join(layout.left_out)}.")
