"""Reads all entries of an indexed table, which is called a sweep (manual, 6.2).

The instrument increments its index after each entry, even if the reply is lost, and other requests
are sent between the entries. So the index is checked before every entry, and written again if it is
wrong.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from historian.sdk import Device, NoAnswer, Order, Refusal, Register, Table, Unreadable

from .options import MAX_ENTRIES, TableOptions
from .variables import record, variable

_AUTO_INCREMENT = 1
_NO_SUCH_VARIABLE, _BAD_VALUE, _OUT_OF_RANGE = 2, 3, 4
_TRIES = 3
_TO_RESTORE = "index_options"


class Sweeper:
    def __init__(self, table: TableOptions, index_variable: int, order: Order) -> None:
        self._table = table
        self._index, self._options = variable(index_variable), variable(index_variable - 1)
        self._size = sum(column.size for column in table.columns)
        self._entry = record(table.variable, self._size, order)

    def declare(self, name: str) -> Table:
        columns = tuple(column.name for column in self._table.columns)
        index = (self._index, self._options)
        return Table(name, columns, self._rows, self._table.interval, index=index)

    def _rows(self, device: Device) -> Iterator[list[float]]:
        # The original options are saved, so that the next sweep can restore them if an outage
        # prevents this sweep from doing so.
        options = device.recall(_TO_RESTORE)
        if options is None:
            with _expecting(f"variable {self._options.address}; check index_variable"):
                options = _read(device, self._options)
            device.remember(_TO_RESTORE, options)
        entries = (
            f"variable {self._entry.address} of {self._size} bytes; "
            "check the table's variable and its columns' bytes"
        )
        try:
            self._seek(device, 0)
            # A product without auto-increment ignores this. Its index is written for each entry.
            _put(device, self._options, _AUTO_INCREMENT)
            for position in range(self._table.entries or MAX_ENTRIES):
                with _expecting(entries):
                    entry = _with_retries(partial(self._read_entry, device, position))
                if entry is None:
                    break
                yield self._cells(entry)
        finally:
            if _put(device, self._options, options):
                device.remember(_TO_RESTORE, None)

    def _read_entry(self, device: Device, position: int) -> bytes | None:
        """Return the entry's bytes, or None after the end of the table."""
        try:
            if _read(device, self._index) != position:
                self._seek(device, position)
            entry: bytes = device.read(self._entry, retry=False)
        except Refusal as refusal:
            if refusal.code == _OUT_OF_RANGE or (position and refusal.code == _BAD_VALUE):
                return None
            raise
        return entry

    def _seek(self, device: Device, position: int) -> None:
        if not _put(device, self._index, position):
            raise Unreadable(
                "index_ignored",
                f"variable {self._index.address} does not accept the index; check index_variable",
            )

    def _cells(self, entry: bytes) -> list[float]:
        cells, rest = [], entry[-self._size :]
        for column in self._table.columns:
            cells.append(int.from_bytes(rest[: column.size]) / 10**column.decimals)
            rest = rest[column.size :]
        return cells


@contextmanager
def _expecting(what: str) -> Iterator[None]:
    """Convert exception 02 to a clear error. It means an unknown variable or too long a read."""
    try:
        yield
    except Refusal as refusal:
        if refusal.code != _NO_SUCH_VARIABLE:
            raise
        raise Unreadable("unsupported", f"it has no {what}") from None


def _with_retries(attempt: Callable[[], Any]) -> Any:
    for _ in range(_TRIES - 1):
        with suppress(NoAnswer):
            return attempt()
    return attempt()


def _read(device: Device, register: Register) -> Any:
    return _with_retries(partial(device.read, register, retry=False))


def _put(device: Device, register: Register, raw: int) -> bool:
    """Write a value, and return whether the instrument accepted it.

    The write is repeated only after a read has shown that it had no effect.
    """
    for _ in range(_TRIES):
        with suppress(NoAnswer):
            device.write(register, raw, function=16)
        if _read(device, register) == raw:
            return True
    return False
