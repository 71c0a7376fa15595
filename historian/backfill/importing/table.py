"""Reads a file in the historian's own format: a row for each sample, with device and point."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from historian.backfill.importing.cells import TimeColumn, ValueColumn
from historian.backfill.importing.rows import (
    MORE_CELLS,
    FileRow,
    ImportFile,
    UnplacedRow,
)
from historian.config.model import Config
from historian.files.table_file import Advance, TableFile
from historian.files.tables import Row

_NEEDED = ("time", "device", "point", "value")
_OPTIONAL = ("unit", "quality", "reason", "date")
_OTHER_NAMES = {"timestamp": "time", "datetime": "time", "date time": "time", "date/time": "time"}
_MAX_TITLE_LINES = 100
_TOTAL = re.compile(r"(grand |sub)?(total|sum)|gesamt", re.IGNORECASE)


def own_header(rows: Iterable[Row]) -> Row | None:
    """Return the row at the top of a file that names time, device, point and value, if any."""
    headers = (Row(row.line, _names(row.cells)) for row in islice(rows, _MAX_TITLE_LINES))
    return next((row for row in headers if set(_NEEDED).issubset(row.cells)), None)


class SampleFile(ImportFile):
    """A file whose first sheet has an `own_header`."""

    is_own_format = True

    def __init__(self, table: TableFile, config: Config) -> None:
        super().__init__(table)
        line, names = self._header = own_header(table.rows()) or Row(0, [])
        if twice := [name for name in _NEEDED + _OPTIONAL if names.count(name) > 1]:
            raise self.error_at(line, f"there are two columns for {twice[0]}")
        self._times = TimeColumn(lambda: self._column(0), config.timezone, config.day_starts)
        self._values = ValueColumn(lambda: self._column(3), table.delimiter)

    def _unplaced(self, advance: Advance) -> Iterator[UnplacedRow]:
        for line, (time, device, point, value, unit, quality, reason) in self._records(advance):
            quality = quality.lower() or "good"
            try:
                if quality not in ("good", "uncertain", "bad"):
                    raise ValueError(f'the quality "{quality}" is not good, uncertain or bad')
                if not (time and device and point):
                    raise ValueError("a row needs a time, a device and a point")
                time_ms, fault, second_ms, _ = self._times.read(time)
                number = self._values.read(value) if value and quality != "bad" else None
            except ValueError as error:
                raise self.error_at(line, str(error)) from None
            reason = "" if quality == "good" else reason or "imported"
            row = FileRow(line, time_ms, device, point, number, unit, reason)
            second = row._replace(time_ms=second_ms) if second_ms else None
            yield (device, point), row, fault, second
        self.notes += self._values.notes()

    def _column(self, position: int) -> Iterator[str]:
        return (cells[position] for _, cells in self._records(lambda size: None))

    def _records(self, advance: Advance) -> Iterator[tuple[int, list[str]]]:
        """Yield the line of each data row, and its cells in the order of the known columns."""
        (header_line, names), width = self._header, len(self._header.cells)
        positions = [names.index(n) if n in names else width for n in _NEEDED + _OPTIONAL]
        for line, record in self.table.rows(0, advance):
            is_comment = record[0].startswith("#") and not any(record[1:])
            if line <= header_line or is_comment:
                continue
            if any(record[width:]):
                raise self.error_at(line, MORE_CELLS)
            record += [""] * (width + 1 - len(record))
            *cells, day = [record[position] for position in positions]
            if not _has_no_sample(cells, line - header_line):
                cells[0] = f"{day} {cells[0]}".strip()
                yield line, cells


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
