"""Reads the series of another tool's file that `--map` assigns to points."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from historian.backfill.importing.cells import ValueColumn
from historian.backfill.importing.records import Record, SheetRecords
from historian.backfill.importing.rows import FileRow, ImportFile, UnplacedRow
from historian.backfill.importing.series import Selection, Survey
from historian.backfill.importing.shapes import split_unit
from historian.backfill.importing.time_columns import TimeColumns
from historian.backfill.importing.units import unit_in_name
from historian.config.model import Config
from historian.files.table_file import Advance, TableFile
from historian.model.errors import UsageError
from historian.model.quantities import format_count

_ESTIMATED = re.compile(r"(uncertain|estim|stimat|geschat|geschätzt|ersatzwert)\w*", re.IGNORECASE)
_NO_NUMBER = re.compile(r"\D*|#.*")
"""A cell such as `unavailable`, `NaN`, `-` or `#DIV/0!`."""


class _Mapping(NamedTuple):
    name: str
    device: str
    point: str
    selection: Selection
    unit_heading: str
    unit: str
    """The unit in the heading of the values."""
    marked_unit: str
    """The unit in a cell that marks the rows, such as `Import (kW)`."""


class MappedFile(ImportFile):
    """A long or wide table in a text file or a workbook. Call `assign` before `rows`."""

    def __init__(self, table: TableFile, config: Config, advance: Advance) -> None:
        super().__init__(table)
        sheets = (SheetRecords(table, number) for number in range(len(table.sheets)))
        try:
            self._sheets = {each: TimeColumns(each, config) for each in sheets if each.sample}
        except ValueError as error:
            raise UsageError(f"{table.path}: {error}. Nothing was imported.") from None
        headings = {heading for times in self._sheets.values() for heading in times.headings}
        self._survey = Survey(self._timed(advance), headings)
        if not self._survey.values:
            raise UsageError(
                f"{table.path} has no table to import. It needs a row of headings, and below it "
                "rows with a date and a number. Write dates like 2026-03-01 14:30."
            )
        self.times = next(iter(self._sheets.values()))
        self._values = ValueColumn(self._number_cells, table.delimiter)
        self._mappings: list[_Mapping] = []

    def series(self, advance: Advance) -> Counter[str]:
        """Return the name of each series, with its number of values."""
        return self._survey.names(record for *_, record in self._records(advance))

    def assign(self, options: Sequence[str]) -> None:
        """Take the values of `--map`."""
        for option in options:
            name, _, target = option.rpartition("=")
            device, _, point = target.strip().partition(".")
            try:
                if not (name and device and point):
                    raise ValueError("write NAME=DEVICE.POINT, such as Total=water.volume")
                selection = self._survey.select(name)
            except ValueError as error:
                stop = "" if str(error).endswith("?") else "."
                raise UsageError(f"--map {option}: {error}{stop}") from None
            heading = selection.heading
            marked = max((unit_in_name(cell) for _, cell in selection.marks), default="")
            units = self._survey.unit_heading(heading), unit_in_name(heading), marked
            self._mappings.append(_Mapping(name, device, point, selection, *units))

    def _unplaced(self, advance: Advance) -> Iterator[UnplacedRow]:
        first_keys: dict[int, tuple[str, ...]] = {}
        labels = self._survey.labels.items()
        estimates = [
            (h, cell) for h, cells in labels for cell in cells if _ESTIMATED.fullmatch(cell)
        ]
        is_formatted = has_whole_numbers = False
        for sheet, line, record in self._records(advance):
            times, key = self._sheets[sheet], self._survey.key_of(record)
            reason = "imported" * any(record.get(heading) == cell for heading, cell in estimates)
            for number, each in enumerate(self._mappings):
                if not each.selection.has(record):
                    continue
                heading = each.selection.heading
                text, unit = split_unit(record[heading])
                is_formatted = is_formatted or bool(unit)
                has_whole_numbers = has_whole_numbers or (text.isdecimal() and text != "0")
                unit = unit or each.unit or sheet.units.get(heading, "")
                unit = unit or record.get(each.unit_heading) or each.marked_unit
                unit = unit or sheet.title_unit * (len(self._survey.values) == 1)
                try:
                    is_empty = _NO_NUMBER.fullmatch(text) or record.get("quality") == "bad"
                    value = None if is_empty else self._values.read(text)
                    if value is not None and first_keys.setdefault(number, key) != key:
                        raise ValueError(_mixed(each.name, first_keys[number], key))
                    start = times.start(record)
                    row, *second = (
                        FileRow(
                            *(line, ms, each.device, each.point, value, unit, reason),
                            None if is_empty else times.end_ms(record, start, ms),
                            times.edge(record),
                        )
                        for ms in (start.time_ms, start.second_ms)
                        if ms is not None
                    )
                except ValueError as error:
                    raise self.error_at(line, str(error)) from None
                yield number, row, start.fault, second[0] if second else None
        for number, each in enumerate(self._mappings):
            if number not in first_keys:
                raise UsageError(f'{self.table.path} has no number for "{each.name}". Check --map.')
        if "," in (cell := self._values.assumed) and has_whole_numbers:
            raise UsageError(
                f'{self.table.path}: the value "{cell}" is ambiguous, because other values are '
                "whole numbers. Save the numbers without thousands marks, or with four decimals. "
                "Nothing was imported."
            )
        self.notes += self.times.notes() + self._values.notes()
        if count := sum(sheet.timeless_rows for sheet in self._sheets):
            self.notes.append(
                f"Left out {format_count(count, 'row')} without a time, such as totals."
            )
        if is_formatted:
            self.notes.append("The file has formatted values, which may be rounded.")

    def _records(self, advance: Advance) -> Iterator[tuple[SheetRecords, int, Record]]:
        return ((sheet, *each) for sheet in self._sheets for each in sheet.records(advance))

    def _timed(self, advance: Advance) -> Iterator[tuple[str, Record]]:
        return (
            (self._sheets[s].start_cells(record), record) for s, _, record in self._records(advance)
        )

    def _number_cells(self) -> Iterator[str]:
        for *_, record in self._records(lambda size: None):
            yield from (split_unit(record.get(heading, ""))[0] for heading in self._survey.values)


def _mixed(name: str, *keys: tuple[str, ...]) -> str:
    one, other = next(cells for cells in zip(*keys, strict=True) if cells[0] != cells[1])
    return (
        f'"{name}" is in several series. Name one of them, as "{name}+{one}" or "{name}+{other}". '
        "Without --map, the command lists the series"
    )
