"""Prints rows as a table, CSV or JSON lines, in constant memory for any number of rows."""

import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import nullcontext
from datetime import UTC, tzinfo
from enum import StrEnum
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from historian.cli.terminal import note, progress, screen_width
from historian.files.lines import csv_lines, json_lines
from historian.model.times import format_time

_ROWS_BEFORE_PROGRESS = 20_000
_TIME = re.compile(r"([-\d]+)T([\d:]+)(\.\d+)?([-+][\d:]+)")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSONL = "jsonl"


def print_rows(
    keys: Sequence[str],
    rows: Iterable[Sequence[Any]],
    format: Format,
    *,
    zone: tzinfo = UTC,
    times: Collection[str] = ("time", "start", "end"),
    empty: str = "",
    spare: Sequence[str] = (),
    milliseconds: bool = False,
    in_batches: bool = False,
) -> bool:
    """Print `rows`, whose cells are text, numbers, booleans or None, under `keys`.

    The columns named in `times` hold milliseconds since 1970 and are shown in `zone`. A table
    on a screen shows their `milliseconds` only if asked, and may leave out the `spare` columns.
    CSV and JSON are faster `in_batches`, but then a row may wait for the following rows.
    Returns whether there was a row. If not, `empty` is printed on standard error.
    """
    rows = iter(rows)
    first = next(rows, None)
    if first is not None:
        rows = chain([first], rows)
    elif empty:
        note(empty)
    rows = _with_progress(rows)
    if format is Format.TABLE:
        from historian.cli.table import print_table

        positions = [position for position, key in enumerate(keys) if key in times]
        rows = _with_times(rows, positions, zone)
        if first is not None and on_screen(format):
            keys, rows = _with_short_times(keys, rows, positions, milliseconds)
        print_table(keys, rows, spare)
    elif format is Format.CSV:
        # The text on standard output stays as release 0.1.0 printed it.
        lines = csv_lines(keys, rows, times, zone, in_batches=in_batches, mark_inner_formulas=False)
        sys.stdout.writelines(lines)
    else:
        # Escaped where the output is not UTF-8, so that it is valid JSON in any locale.
        only_ascii = (sys.stdout.encoding or "utf-8").lower() != "utf-8"
        lines = json_lines(keys, rows, times, zone, in_batches=in_batches, only_ascii=only_ascii)
        sys.stdout.writelines(lines)
    return first is not None


def _with_progress(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Show progress for a long export to a file. A pipe gets none: it may lead to a pager."""
    rows = iter(rows)
    yield from islice(rows, _ROWS_BEFORE_PROGRESS)
    if (following := next(rows, None)) is not None:
        to_file = sys.stdout.seekable() and not sys.stdout.isatty()
        with progress("Writing rows") if to_file else nullcontext():
            yield from chain([following], rows)


def on_screen(format: Format) -> bool:
    """Return whether the rows are printed as a table of limited width."""
    return format is Format.TABLE and screen_width(sys.stdout) is not None


def _with_times(
    rows: Iterable[Sequence[Any]], positions: list[int], zone: tzinfo
) -> Iterator[list[Any]]:
    # The samples of one poll share their time.
    show = lru_cache(maxsize=4)(lambda time_ms: format_time(time_ms, zone))
    for row in rows:
        cells = list(row)
        for position in positions:
            if isinstance(cells[position], int):
                cells[position] = show(cells[position])
        yield cells


def _with_short_times(
    keys: Sequence[str], rows: Iterable[Sequence[Any]], positions: list[int], milliseconds: bool
) -> tuple[list[str], Iterator[list[Any]]]:
    """Move the first row's UTC offset into the heading. A time with another offset keeps it."""
    rows = iter(rows)
    first = next(rows)
    found = next(filter(None, (_TIME.fullmatch(first[at] or "") for at in positions)), None)
    offset = found[4] if found else ""

    def shorten(time: re.Match[str]) -> str:
        fraction = time[3] if milliseconds and time[3] else ""
        return f"{time[1]} {time[2]}{fraction}{time[4].removesuffix(offset)}"

    def shortened(row: Sequence[Any]) -> list[Any]:
        cells = list(row)
        for position in positions:
            cells[position] = _TIME.sub(shorten, cells[position] or "")
        return cells

    zone = f" ({offset.replace('+00:00', 'UTC')})" if offset else ""
    headings = [key + zone * (position in positions) for position, key in enumerate(keys)]
    return headings, map(shortened, chain([first], rows))
