"""The values that an import file of any format gives, each with a time that is certain.

When the clocks go back, a local time occurs twice. The order of a series' rows then decides which
one is meant. If the order does not show it, the row is refused.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

from historian.files.table_file import Advance, TableFile
from historian.model.errors import UsageError

MORE_CELLS = (
    "the row has more cells than the header. In a file that is separated by commas, a number with "
    "a comma needs quotes"
)


class FileRow(NamedTuple):
    """One value from the file. `value` is None if the cell has no number or the quality is bad."""

    line: int
    time_ms: int
    device: str
    point: str
    value: float | None
    unit: str
    reason: str
    """The reason, if the value is uncertain."""
    end_ms: int | None = None
    """The end of the row's interval, if the file gives both ends."""
    edge: str = ""
    """What the row says about its only time: "start" or "end" of an interval, "utc" or "flux"."""


UnplacedRow = tuple[Hashable, FileRow, str, FileRow | None]
"""A row's series, the row, the fault of its local time, and the row as its second occurrence."""


def error_at(table: TableFile, line: int, what: str) -> UsageError:
    stop = "" if what.endswith("?") else "."
    return UsageError(f"{table.path}, {table.place(line)}: {what}{stop} Nothing was imported.")


class ImportFile(ABC):
    """A file of any size. Anything that cannot be read with certainty raises UsageError."""

    is_own_format = False

    def __init__(self, table: TableFile) -> None:
        self.table = table
        self.notes: list[str] = []
        """What the user must be told about the way in which the file was read."""

    def rows(self, advance: Advance) -> Iterator[FileRow]:
        """Yield the values. `advance` gets the number of bytes read."""
        orders = defaultdict[Hashable, _Order](lambda: _Order(self.table))
        for series, row, fault, second in self._unplaced(advance):
            order = orders[series]
            if second:
                order.waiting.append((row, fault, second))
                continue
            if not fault:
                order.follow(row.time_ms)
                if order.waiting:
                    yield from order.decide()
            elif row.value is not None:
                raise self.error_at(row.line, fault)
            yield row
        for order in orders.values():
            yield from order.finish()

    def error_at(self, line: int, what: str) -> UsageError:
        return error_at(self.table, line, what)

    @abstractmethod
    def _unplaced(self, advance: Advance) -> Iterator[UnplacedRow]: ...


class _Order:
    """Follows the times of one series, to tell the two occurrences of a repeated hour apart."""

    def __init__(self, table: TableFile) -> None:
        self._table = table
        self.waiting: list[tuple[FileRow, str, FileRow]] = []
        self._last_ms: int | None = None
        self._rises: set[bool] = set()
        """Whether the time rises from row to row. It has both values if the rows are not sorted."""
        self._error: UsageError | None = None
        """The error for the first row whose time was decided by the order."""

    def follow(self, time_ms: int) -> None:
        if self._last_ms is not None and time_ms != self._last_ms:
            self._rises.add(time_ms > self._last_ms)
        self._last_ms = time_ms

    def decide(self) -> Iterator[FileRow]:
        """Yield the waiting rows. Their local times must start again exactly once."""
        waiting, self.waiting = self.waiting, []
        needed = next((each for each in waiting if each[0].value is not None), None)
        if needed is None:
            yield from (each[0] for each in waiting)
            return
        what = f"{needed[1]}. The order of the rows does not show which one is meant"
        error = error_at(self._table, needed[0].line, what)
        self._error = self._error or error
        if not self._rises and self._last_ms is not None:  # The series starts with these rows.
            self._rises.add(self._last_ms > waiting[0][0].time_ms)
        if self._rises == {False}:
            waiting.reverse()
        times = enumerate(pairwise(each[0].time_ms for each in waiting), 1)
        restarts = [at for at, (early, late) in times if late <= early]
        if len(restarts) != 1:
            raise error
        yield from (each[0] for each in waiting[: restarts[0]])
        yield from (each[2] for each in waiting[restarts[0] :])

    def finish(self) -> Iterator[FileRow]:
        if self.waiting and self._last_ms is not None:
            self.follow(self.waiting[0][0].time_ms)
        yield from self.decide()
        if self._error and len(self._rises) != 1:
            raise self._error
