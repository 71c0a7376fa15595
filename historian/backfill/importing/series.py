"""Finds the series in another tool's file, and the one that a name in `--map` means.

A series is a column of numbers. In a long file it is only the rows of that column that have
certain cells, such as the name of a sensor. A name joins several headings and cells with `+`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from unicodedata import normalize

from historian.backfill.importing.records import Record
from historian.backfill.importing.shapes import is_number
from historian.backfill.importing.units import UNIT_HEADING, is_unit
from historian.model.names import suggest

_MAX_NUMBERS = 200
_MAX_TEXTS = 10_000
_MAX_TIMES = 500
_VALUE_HEADINGS = ("_value", "value")
_LONG_HEADINGS = {*_VALUE_HEADINGS, "state", "_time", "name", "entity_id", "statistic_id"}
"""A file with such a heading is long, even if its series have no time in common."""
_LONG_NUMBER = re.compile(r"\d{10,}")
_NOT_SERIES = re.compile(r"status|quality|reason|^sheet$", re.IGNORECASE)


class Selection(NamedTuple):
    """The column of a series' values, and the heading and the cell of each mark of its rows."""

    heading: str
    marks: tuple[tuple[str, str], ...]

    def has(self, record: Record) -> bool:
        return self.heading in record and all(record.get(at) == cell for at, cell in self.marks)


class _Cells:
    """The different cells of a column, up to a limit."""

    def __init__(self) -> None:
        self.numbers: set[str] = set()
        self.texts: set[str] = set()

    def add(self, cell: str) -> None:
        if len(self.numbers) < _MAX_NUMBERS and cell not in self.texts and cell not in self.numbers:
            if is_number(cell):
                self.numbers.add(cell)
            elif len(self.texts) < _MAX_TEXTS:
                self.texts.add(cell)


class Survey:
    """What the columns of a file hold. Each record is given with the text of its time."""

    def __init__(self, records: Iterable[tuple[str, Record]], time_headings: set[str]) -> None:
        columns = defaultdict[str, _Cells](_Cells)
        first: dict[str, Record] = {}
        differences = Counter[frozenset[str]]()
        """The columns of text in which two rows with the same time differ."""
        for time, record in records:
            for heading, cell in record.items():
                if heading not in time_headings:
                    columns[heading].add(cell)
            if other := first.get(time):
                changed = (h for h, cell in record.items() if cell != other.get(h) and h in columns)
                differences[frozenset(h for h in changed if not columns[h].numbers)] += 1
            elif len(first) < _MAX_TIMES:
                first[time] = record
        if "result" in columns:  # InfluxDB numbers its tables.
            columns.pop("table", None)
        for cells in list(columns.values()):  # One long number names a meter or a connection.
            is_name = len(cells.numbers) == 1 and _LONG_NUMBER.fullmatch(min(cells.numbers))
            if is_name and any(len(other.numbers) > 1 for other in columns.values()):
                cells.texts, cells.numbers = cells.texts | cells.numbers, set()
        self._columns = dict(columns)
        self.values = [heading for heading, cells in columns.items() if cells.numbers]
        """The columns that hold numbers."""
        self.labels = {h: cells.texts for h, cells in columns.items() if not cells.numbers}
        """The other columns, with their cells."""
        self.keys = self._find_keys(differences)
        """The columns whose cells tell the series of a long file apart."""

    def select(self, name: str) -> Selection:
        """Return the series with a name, or raise a ValueError that says what to write."""
        name = normalize("NFC", " ".join(name.split()))
        is_whole = self._heading(name) or self._mark(name)
        headings, marks = [], []
        for part in [name] if is_whole else self._split(name):
            if heading := self._heading(part):
                headings.append(heading)
            elif mark := self._mark(part):
                marks.append(mark)
            else:
                known = [*self.values, *(c for key in self.keys for c in sorted(self.labels[key]))]
                raise ValueError(
                    f'no column of numbers and no series is called "{part}"; {suggest(part, known)}'
                )
        headings = headings or self._usual_values([at for at, _ in marks])
        if len(headings) != 1:
            cells = "".join(f"{cell}+" for _, cell in marks)
            choices = " or ".join(f'"{cells}{heading}"' for heading in headings[:6])
            raise ValueError(f"name one column of numbers, such as {choices or 'its heading'}")
        return Selection(headings[0], tuple(marks))

    def names(self, records: Iterable[Record]) -> Counter[str]:
        """Return the name of each series, with its number of values."""
        counts = Counter[tuple[tuple[str, ...], str]]()
        for record in records:
            key = self.key_of(record)
            counts.update((key, h) for h in self.values if is_number(record.get(h, "")))
        uses = Counter(cell for key in {key for key, _ in counts} for cell in key)
        names = Counter[str]()
        for (key, heading), count in counts.items():
            parts = [cell for cell in key if cell and uses[cell] == 1][:1] or [*filter(None, key)]
            if not parts or self._usual_values([]) != [heading]:
                parts.append(heading)
            names["+".join(parts)] += count
        return names

    def key_of(self, record: Record) -> tuple[str, ...]:
        return tuple([record.get(heading, "") for heading in self.keys])

    def unit_heading(self, heading: str) -> str:
        """Return the column that holds the units of a column of numbers, or "" if there is none."""
        order = list(self._columns)
        at = order.index(heading)
        for other in (*order[at + 1 : at + 2], *reversed(order[:at]), *order[at + 2 :]):
            cells = self.labels.get(other, set()) - {""}
            units = sum(is_unit(cell) and len(cell) > 1 for cell in cells)
            if cells and (UNIT_HEADING.fullmatch(other) or units * 2 >= len(cells)):
                return other
        return ""

    def _find_keys(self, differences: Counter[frozenset[str]]) -> list[str]:
        varying = [h for h, cells in self.labels.items() if len(cells) > 1]
        keys: list[str] = []
        if _LONG_HEADINGS.intersection(heading.lower() for heading in self._columns):
            filled = (h for h in varying if "" not in self.labels[h] or h == "tags")
            keys = [heading for heading in filled if not _NOT_SERIES.search(heading)]
        while True:  # Add the column that tells most of the remaining rows apart.
            left = {each: count for each, count in differences.items() if each.isdisjoint(keys)}
            counts = {h: sum(n for each, n in left.items() if h in each) for h in varying}
            if not any(counts.values()):
                return keys
            keys.append(max(counts, key=counts.__getitem__))

    def _split(self, name: str) -> Iterator[str]:
        """Yield the parts of a name. A part may itself contain `+`, as the register A+ does."""
        part = ""
        for piece in name.split("+"):
            part += piece
            if self._heading(part.strip()) or self._mark(part.strip()):
                yield part.strip()
                part = ""
            else:
                part += "+"
        if part:
            yield part[:-1]

    def _heading(self, name: str) -> str:
        same = [heading for heading in self.values if heading.casefold() == name.casefold()]
        return name if name in same else same[0] if len(same) == 1 else ""

    def _mark(self, cell: str) -> tuple[str, str] | None:
        """Return the column that has a cell. A meter's number may be in a column of numbers."""
        found = [h for h in (*self.keys, *self.labels) if cell in self.labels[h]]
        numbered = [h for h in self.values if cell in self._columns[h].numbers]
        found += sorted(numbered, key=lambda heading: len(self._columns[heading].numbers))
        return (found[0], cell) if cell and found else None

    def _usual_values(self, marked: list[str]) -> list[str]:
        """Return the columns that can hold the values of rows that are marked in other columns."""
        headings = [heading for heading in self.values if heading not in marked]
        named = [heading for heading in headings if heading.lower() in _VALUE_HEADINGS]
        return named[:1] or headings
