"""Finds the table in each sheet of another tool's file, and reads its rows by heading.

The table is found by what the cells hold, so its headings may be in any language. It may follow
other lines, and it may start again with other headings, as in the files of InfluxDB.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, groupby, islice

from historian.backfill.importing.rows import MORE_CELLS, error_at
from historian.backfill.importing.shapes import is_number, is_time_as_number, time_shape
from historian.backfill.importing.units import UNIT_HEADING, is_unit
from historian.files.table_file import Advance, TableFile
from historian.files.tables import Row

Record = dict[str, str]
"""The cells of a row, by heading."""
_IsTime = Callable[[str, int], bool]

_HEAD_ROWS = 500
_SHEET = "sheet"
_TOTAL = re.compile(r"(grand |sub)?(tota|sum|som)|gesamt", re.IGNORECASE)


class SheetRecords:
    """The table of one sheet. It has no `sample` if the sheet has no table with times."""

    def __init__(self, table: TableFile, sheet: int) -> None:
        self._table, self._sheet = table, sheet
        self.units: Record = {}
        """The cells of a row of units below the headings."""
        self.title: set[str] = set()
        """The cells above the headings."""
        self.sample: list[Record] = []
        """The first records."""
        self.timeless_rows = 0
        """How many rows with a number and without a time were passed over, such as totals."""
        self._header, self._first_line, self._time_at = Row(0, []), 0, 0
        head = list(islice(self._rows(), _HEAD_ROWS))
        self._turned = next((row for row in head if _has_times_as_headings(row)), None)
        if self._turned:
            head = list(islice(self._rows_upright(), _HEAD_ROWS))
        if self._find_header(head, _is_date) or self._find_header(head, is_time_as_number):
            self.sample = [record for _, record in islice(self.records(), _HEAD_ROWS)]

    @cached_property
    def title_unit(self) -> str:
        """The unit that the lines above the headings give, if they give exactly one."""
        units = list(filter(is_unit, self.title))
        is_named = any(UNIT_HEADING.fullmatch(cell.rstrip(" :")) for cell in self.title)
        return units[0] if is_named and len(units) == 1 else ""

    def records(self, advance: Advance = lambda size: None) -> Iterator[tuple[int, Record]]:
        """Yield the line and the cells of each row that has a time."""
        headings, at = _distinct(self._header.cells), self._time_at
        time_heading, doubtful_line, self.timeless_rows = self._header.cell(at), 0, 0
        sheet = {_SHEET: self._table.sheets[self._sheet]} if self._table.sheets[1:] else {}
        for row in self._rows_upright(advance) if self._turned else self._rows(advance):
            if row.line < self._first_line:
                continue
            time = row.cell(at)
            if time[:2].isdecimal() or time_shape(time):
                if doubtful_line:
                    what = "the row has a value, but no time. Correct or remove it"
                    raise error_at(self._table, doubtful_line, what)
                if any(row.cells[len(headings) :]) and self._table.delimiter == ",":
                    raise error_at(self._table, row.line, MORE_CELLS)
                cells = chain(row.cells, [""] * (len(headings) - len(row.cells)))
                yield row.line, sheet | dict(zip(headings, cells, strict=False))
            elif time_heading and time_heading in row.cells:
                headings, at = _distinct(row.cells), row.cells.index(time_heading)
                doubtful_line = 0
            elif any(map(is_number, row.cells)):
                self.timeless_rows += 1
                is_total = time.isalpha() or any(map(_TOTAL.match, row.cells))
                doubtful_line = doubtful_line or (0 if is_total else row.line)

    def _rows(self, advance: Advance = lambda size: None) -> Iterator[Row]:
        """Yield the rows, without comments and the annotations of InfluxDB."""
        rows = self._table.rows(self._sheet, advance)
        skipped = ("#group", "#datatype", "#default")
        return (r for r in rows if r.cells[0] not in skipped and not _is_comment(r))

    def _rows_upright(self, advance: Advance = lambda size: None) -> Iterator[Row]:
        """Yield a header, and a row for each cell of a table that has a column for each time."""
        assert self._turned
        line, headings = self._turned
        times = [at for at, cell in enumerate(headings) if time_shape(cell)]
        yield Row(line, [*headings[: times[0]], "time", "value"])
        for row in (row for row in self._rows(advance) if row.line > line):
            labels = [row.cell(at) for at in range(times[0])]
            yield from (Row(row.line, [*labels, headings[at], row.cell(at)]) for at in times)

    def _find_header(self, head: list[Row], is_time: _IsTime) -> bool:
        """Find the headings above the longest run of rows that have a time and a number."""

        def time_at(row: Row) -> int | None:
            return next((at for at, cell in enumerate(row.cells) if is_time(cell, at)), None)

        found: list[tuple[tuple[bool, int], int, list[Row], Row]] = []
        above: list[Row] = []
        for at, group in groupby(head, time_at):
            rows = list(group)
            if at is not None and (headers := _header_rows(above, at)):
                others = (c for row in rows for c in (*row.cells[:at], *row.cells[at + 1 :]))
                found.append(((any(map(is_number, others)), len(rows)), at, headers, rows[0]))
            above = rows if at is None else []
        if not found:
            return False
        _, best_at, best, _ = max(found, key=lambda each: each[0])
        heading = best[0].cell(best_at)
        _, self._time_at, (self._header, *units), first = next(
            each for each in found if each[2][0].cell(each[1]) == heading
        )
        self._first_line = first.line
        self.title = {cell for row in head if row.line < self._header.line for cell in row.cells}
        for row in units:
            cells = (cell.strip("[]()-") for cell in row.cells)
            self.units = dict(zip(_distinct(self._header.cells), cells, strict=False))
        return True


def _is_date(cell: str, position: int) -> bool:
    return time_shape(cell) in ("day", "moment")


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _has_times_as_headings(row: Row) -> bool:
    """Return whether a row has a few names, and otherwise different times of the same shape."""
    times = [cell for cell in row.cells if time_shape(cell)]
    return (
        len(set(times)) > 2
        and len(set(map(time_shape, times))) == 1
        and not time_shape(row.cells[0])
        and not any(is_number(cell) for cell in row.cells if cell not in times)
    )


def _header_rows(above: list[Row], time_at: int) -> list[Row]:
    """Return the row of headings at the end of some rows, and its row of units if it has one."""
    rows = [row for row in above if len(row.cells) > 1 and not _is_total(row)]
    if len(rows) > 1 and re.match(r"-?$|[\[(]|(?i:[dmy]{2,4}\W)", rows[-1].cell(time_at)):
        units = [cell.strip("[]()") for cell in rows[-1].cells]
        if any(map(is_unit, units)) or set(units) <= {"", "-", "UTC"}:
            return rows[-2:]
    return rows[-1:]


def _is_total(row: Row) -> bool:
    return bool(_TOTAL.match(row.cells[0])) and any(map(is_number, row.cells))


def _distinct(cells: Iterable[str]) -> list[str]:
    """Return the headings, with a name for each one that is empty or repeated."""
    headings, counts = [], Counter[str]()
    for number, cell in enumerate((" ".join(each.split()) for each in cells), 1):
        counts[cell] += 1
        repeated = f"{cell} ({counts[cell]})" if counts[cell] > 1 else cell
        headings.append(repeated if cell else f"column {number}")
    return headings
