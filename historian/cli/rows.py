"""Prints rows as a table, CSV or JSON lines, one at a time, however many there are."""

import json
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import UTC, tzinfo
from enum import StrEnum
from functools import lru_cache
from itertools import chain
from math import isfinite
from typing import Any

from historian.cli.terminal import note
from historian.model.text import UNPRINTABLE, write_csv
from historian.model.times import format_time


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
) -> bool:
    """Print `rows`, whose cells are text, numbers, booleans or None, under `keys`.

    The columns named in `times` hold milliseconds since 1970 and are shown in `zone`.
    Returns whether there was a row. If not, `empty` is said on standard error.
    """
    rows = iter(rows)
    first = next(rows, None)
    if first is not None:
        rows = chain([first], rows)
    elif empty:
        note(empty)
    positions = [position for position, key in enumerate(keys) if key in times]
    _PRINTERS[format](keys, _with_times(rows, positions, zone))
    return first is not None


def _with_times(
    rows: Iterable[Sequence[Any]], positions: list[int], zone: tzinfo
) -> Iterator[list[Any]]:
    # The samples of one poll share their time.
    show = lru_cache(maxsize=4)(lambda time_ms: format_time(time_ms, zone))
    for row in rows:
        cells = list(row)
        for position in positions:
            if cells[position] is not None:
                cells[position] = show(cells[position])
        yield cells


def _print_table(keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from historian.cli.table import print_table

    print_table(keys, rows)


def _print_csv(keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    write_csv(sys.stdout, keys, rows)


def _print_jsonl(keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # Escaped where the output is not UTF-8, so that it is valid JSON in any locale.
    escaped = (sys.stdout.encoding or "utf-8").lower() != "utf-8"
    encode = json.JSONEncoder(ensure_ascii=escaped).encode
    for row in rows:
        cells = [None if isinstance(c, float) and not isfinite(c) else c for c in row]
        line = encode(dict(zip(keys, cells, strict=True)))
        if not line.isprintable():
            line = UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", line)
        sys.stdout.write(line + "\n")


_PRINTERS: dict[Format, Callable[[Sequence[str], Iterable[Sequence[Any]]], None]] = {
    Format.TABLE: _print_table,
    Format.CSV: _print_csv,
    Format.JSONL: _print_jsonl,
}
