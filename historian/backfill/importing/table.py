"""The rows of a CSV file of samples, however it was saved, one at a time."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from historian.backfill.importing.cells import Numbers, Times
from historian.config.model import Config
from historian.model.errors import UsageError
from historian.model.textfile import read_lines

_NEEDED = ("time", "device", "point", "value")
_OPTIONAL = ("unit", "quality", "reason", "date")
_OTHER_NAMES = {"timestamp": "time", "datetime": "time", "date time": "time", "date/time": "time"}
_USUAL_MARKS = {",": ".", ";": ",", "\t": "", "|": ""}
"""By delimiter, the decimal mark that goes with it."""
_MAX_TITLE_LINES = 100
_TOTAL = re.compile(r"(grand |sub)?(total|sum)|gesamt", re.IGNORECASE)


class FileRow(NamedTuple):
    """A sample as the file has it. `value` is None if it has none."""

    line: int
    time_ms: int
    device: str
    point: str
    value: float | None
    unit: str
    quality: str
    reason: str


class Table:
    """Raises UsageError, naming the line, for whatever cannot be read with certainty."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path = path
        self._header_line, self._delimiter, self._header = self._find_header()
        self._times = Times(lambda: self._column(0), config.timezone, config.day_starts)
        self._numbers = Numbers(lambda: self._column(3), _USUAL_MARKS[self._delimiter])

    def rows(self, advance: Callable[[int], None]) -> Iterator[FileRow]:
        """The samples in the file's order. `advance` is told the bytes read."""
        for line, (time, device, point, value, unit, quality, reason) in self._records(advance):
            quality = quality.lower() or "good"
            try:
                if quality not in ("good", "uncertain", "bad"):
                    raise ValueError(f'the quality "{quality}" is not good, uncertain or bad')
                if not (time and device and point):
                    raise ValueError("a row needs a time, a device and a point")
                time_ms = self._times.read(time)
                number = self._numbers.read(value) if value and quality != "bad" else None
            except ValueError as error:
                raise self.fault(line, str(error)) from None
            yield FileRow(line, time_ms, device, point, number, unit, quality, reason)

    def fault(self, line: int, what: str) -> UsageError:
        """The error for a line."""
        stop = "" if what.endswith("?") else "."
        return UsageError(f"{self.path}, line {line}: {what}{stop} Nothing was imported.")

    def _column(self, position: int) -> Iterator[str]:
        return (cells[position] for _, cells in self._records(lambda size: None))

    def _records(self, advance: Callable[[int], None]) -> Iterator[tuple[int, list[str]]]:
        """Each row's line, and its cells in the order of `FileRow`."""
        header, width = self._header, len(self._header)
        positions = [header.index(n) if n in header else width for n in _NEEDED + _OPTIONAL]
        lines = islice(read_lines(self.path, advance), self._header_line, None)
        records = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = next_line = self._header_line + 1
        try:
            for record in records:
                line, next_line = next_line, self._header_line + records.line_num + 1
                if len(record) > width and "".join(record[width:]).strip():
                    raise self.fault(
                        line,
                        "the row has more cells than the header. "
                        "A number with a comma needs quotes in a file that commas divide",
                    )
                record += [""] * (width + 1 - len(record))
                *cells, day = (_tidy(record[position]) for position in positions)
                if not (_is_remark(record) or _is_trimming(cells, line - self._header_line)):
                    cells[0] = f"{day} {cells[0]}".strip()
                    yield line, cells
        except csv.Error:
            raise self.fault(next_line, "a quote is not closed, or a cell is too long") from None

    def _find_header(self) -> tuple[int, str, list[str]]:
        best: list[str] = []
        lines = islice(read_lines(self.path, lambda size: None), _MAX_TITLE_LINES)
        for number, line in enumerate(lines, 1):
            for delimiter in _USUAL_MARKS:
                names = _names(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
                found = [name for name in _NEEDED if name in names]
                if len(found) == len(_NEEDED):
                    if twice := [name for name in _NEEDED + _OPTIONAL if names.count(name) > 1]:
                        raise self.fault(number, f"there are two columns for {twice[0]}")
                    return number, delimiter, names
                best = max(best, found, key=len)
        missing = ", ".join(name for name in _NEEDED if name not in best)
        raise UsageError(
            f"{self.path} has no column for {missing}. It must be a CSV file with a header row "
            "that names time, device, point and value, and a row for each sample."
        )


def _tidy(cell: str) -> str:
    """Without padding, odd spaces, or the quote that keeps a spreadsheet from calculating."""
    if not cell.isascii():
        cell = " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
    return cell.strip().removeprefix("'")


def _names(cells: list[str]) -> list[str]:
    names = [_tidy(cell).lower() for cell in cells]
    if "time" not in names:
        names = [_OTHER_NAMES.get(name, name) for name in names]
    return names if "time" in names else ["time" if name == "date" else name for name in names]


def _is_trimming(cells: list[str], row_number: int) -> bool:
    """Whether a row is empty, the header again, the units below it, or a total."""
    time, device, point, value, *_ = cells
    if not any(cells) or value.lower() == "value":
        return True
    if device or point or re.search(r"\d", time):
        return False
    is_units = row_number == 1 and not re.match(r"[-+]?[\d.,]", value)
    return is_units or bool(_TOTAL.match(time))


def _is_remark(record: list[str]) -> bool:
    return record[0].startswith("#") and not "".join(record[1:]).strip()
