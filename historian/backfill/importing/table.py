"""Reads the samples of an import file one row at a time, so the file may have any size."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from historian.backfill.importing.cells import TimeColumn, ValueColumn
from historian.config.model import Config
from historian.files.tables import Row, UnclosedQuote, find_delimiter, read_rows
from historian.files.textfile import read_lines
from historian.model.errors import UsageError

_NEEDED = ("time", "device", "point", "value")
_OPTIONAL = ("unit", "quality", "reason", "date")
_OTHER_NAMES = {"timestamp": "time", "datetime": "time", "date time": "time", "date/time": "time"}
_USUAL_MARKS = {",": ".", ";": ","}
"""The decimal mark that is usual with each delimiter."""
_MAX_TITLE_LINES = 100
_TOTAL = re.compile(r"(grand |sub)?(total|sum)|gesamt", re.IGNORECASE)


class FileRow(NamedTuple):
    """One sample from the file. `value` is None if the cell is empty or the quality is bad."""

    line: int
    time_ms: int
    device: str
    point: str
    value: float | None
    unit: str
    quality: str
    reason: str


class SampleFile:
    """A CSV file of samples. Anything that cannot be read with certainty raises UsageError."""

    def __init__(self, path: Path, config: Config, encoding: str = "utf-8") -> None:
        self.path, self._encoding = path, encoding
        head = list(islice(read_lines(path, encoding, lambda size: None), _MAX_TITLE_LINES))
        self._delimiter, rows = find_delimiter(head, lambda rows: _score(_best_header(rows)))
        self._header = _best_header(rows)
        self._check_header()
        self._times = TimeColumn(lambda: self._column(0), config.timezone, config.day_starts)
        self._values = ValueColumn(lambda: self._column(3), _USUAL_MARKS.get(self._delimiter, ""))

    def rows(self, advance: Callable[[int], None]) -> Iterator[FileRow]:
        """Yield the samples in the file's order. `advance` gets the number of bytes read."""
        for line, (time, device, point, value, unit, quality, reason) in self._records(advance):
            quality = quality.lower() or "good"
            try:
                if quality not in ("good", "uncertain", "bad"):
                    raise ValueError(f'the quality "{quality}" is not good, uncertain or bad')
                if not (time and device and point):
                    raise ValueError("a row needs a time, a device and a point")
                time_ms = self._times.read(time)
                number = self._values.read(value) if value and quality != "bad" else None
            except ValueError as error:
                raise self.error_at(line, str(error)) from None
            yield FileRow(line, time_ms, device, point, number, unit, quality, reason)

    def error_at(self, line: int, what: str) -> UsageError:
        stop = "" if what.endswith("?") else "."
        return UsageError(f"{self.path}, line {line}: {what}{stop} Nothing was imported.")

    def _check_header(self) -> None:
        line, names = self._header
        if missing := ", ".join(name for name in _NEEDED if name not in names):
            raise UsageError(
                f"{self.path} has no column for {missing}. It must be a CSV file with a header row "
                "that names time, device, point and value, and a row for each sample."
            )
        if twice := [name for name in _NEEDED + _OPTIONAL if names.count(name) > 1]:
            raise self.error_at(line, f"there are two columns for {twice[0]}")

    def _column(self, position: int) -> Iterator[str]:
        return (cells[position] for _, cells in self._records(lambda size: None))

    def _records(self, advance: Callable[[int], None]) -> Iterator[tuple[int, list[str]]]:
        """Yield the line of each data row, and its cells in the order of `FileRow`."""
        (header_line, names), width = self._header, len(self._header.cells)
        positions = [names.index(n) if n in names else width for n in _NEEDED + _OPTIONAL]
        lines = read_lines(self.path, self._encoding, advance)
        try:
            for line, record in read_rows(lines, self._delimiter):
                is_comment = record[0].startswith("#") and not any(record[1:])
                if line <= header_line or is_comment:
                    continue
                if any(record[width:]):
                    raise self.error_at(
                        line,
                        "the row has more cells than the header. In a file that is separated by "
                        "commas, a number with a comma needs quotes",
                    )
                record += [""] * (width + 1 - len(record))
                *cells, day = [record[position] for position in positions]
                if not _has_no_sample(cells, line - header_line):
                    cells[0] = f"{day} {cells[0]}".strip()
                    yield line, cells
        except UnclosedQuote as error:
            raise self.error_at(error.line, str(error)) from None


def _best_header(rows: list[Row]) -> Row:
    """Return the first row that names the most needed columns, with the names made standard."""
    headers = (Row(row.line, _names(row.cells)) for row in rows)
    return max(headers, key=_score, default=Row(0, []))


def _score(header: Row) -> int:
    return sum(name in header.cells for name in _NEEDED)


def _names(cells: list[str]) -> list[str]:
    names = [cell.lower() for cell in cells]
    if "time" not in names:
        names = [_OTHER_NAMES.get(name, name) for name in names]
    return names if "time" in names else ["time" if name == "date" else name for name in names]


def _has_no_sample(cells: list[str], row_number: int) -> bool:
    """Return whether a row is empty, a repeated header, the units below the header, or a total."""
    time, device, point, value, *_ = cells
    if not any(cells) or value.lower() == "value":
        return True
    if device or point or re.search(r"\d", time):
        return False
    is_units = row_number == 1 and not re.match(r"[-+]?[\d.,]", value)
    return is_units or bool(_TOTAL.match(time))
