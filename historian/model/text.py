"""Makes text from users and instruments safe for terminals and spreadsheets.

The result holds nothing that a terminal would execute, or a spreadsheet would calculate.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TextIO

# Control characters, line separators, direction overrides and lone surrogates.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def printable(text: str, keep: str = "", *, show_invisible: bool = False) -> str:
    """Replace control characters with escapes such as `\\x1b`, except those in `keep`.

    With `show_invisible`, also replace harmless invisible characters, such as a no-break space.
    """
    if text.isprintable():
        return text
    return "".join(
        char
        if char.isprintable() or char in keep or not (show_invisible or UNPRINTABLE.match(char))
        else ascii(char)[1:-1]
        for char in text
    )


def one_line(text: str) -> str:
    """Replace each run of spaces, line breaks and control characters with one space."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def write_csv(file: TextIO, keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a header and rows as CSV. Text that looks like a formula gets a leading apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_safe_cell, keys))
    writer.writerows([_safe_cell(c) if isinstance(c, str) else c for c in row] for row in rows)


@lru_cache(maxsize=1024)
def _safe_cell(text: str) -> str:
    quote = "'" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else ""
    return quote + printable(text, keep="\n")
