"""Text from outside, made harmless for terminals and spreadsheets."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TextIO

# Control characters, line separators, direction overrides and lone surrogates.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def printable(text: str, keep: str = "") -> str:
    """`text` with all that a terminal would act on spelt out, but for the characters in `keep`."""
    if text.isprintable():
        return text
    return UNPRINTABLE.sub(
        lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text
    )


def one_line(text: str) -> str:
    """`text` with one space for each run of spaces, line breaks and control characters."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def write_csv(file: TextIO, keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write `rows` under `keys`, with no cell that a spreadsheet takes for a formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_inert, keys))
    writer.writerows([_inert(c) if isinstance(c, str) else c for c in row] for row in rows)


@lru_cache(maxsize=1024)
def _inert(text: str) -> str:
    quote = "'" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else ""
    return quote + printable(text, keep="\n")
