"""Turns the rows of a register list into entries.

Each row is either read with certainty, or skipped with the reason.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from historian.files.tables import Row
from historian.modbus.codec import Order, Register, TableName
from historian.model.errors import UsageError
from historian.sources.modbus.commissioning.lists import cells
from historian.sources.modbus.commissioning.lists.addresses import Addresses, Convention
from historian.sources.modbus.commissioning.lists.columns import (
    Columns,
    columns_of,
    find_header,
    roles_of,
    with_subheadings,
)
from historian.sources.modbus.commissioning.lists.profile import (
    Entry,
    Imported,
    SkipRow,
    entry_register,
    refuse_secret,
)
from historian.sources.modbus.commissioning.lists.scales import Scales, Scaling
from historian.sources.modbus.commissioning.lists.sheets import Sheet
from historian.sources.modbus.commissioning.lists.types import Types

_RESERVED = re.compile(r"(?i)\W*(reserved?|reserviert|spare|unused|not used|future use)[\W\d]*")
_SCALE_REGISTER = re.compile(r"(?i)[_ ]sf$|scale ?factor")


class Choices(NamedTuple):
    """The options that the user gave on the command line."""

    addresses: Convention | None = None
    scale: Scaling | None = None
    table: TableName | None = None


def with_header(sheet: Sheet) -> Sheet:
    """Give a modpoll list a header. Other sheets are returned unchanged.

    In a modpoll list, each `ref` row belongs to the `poll` row and the `device` row above it.
    """
    if not {"poll", "ref"} <= {row.cell(0).lower() for row in sheet.rows}:
        return sheet
    headings = ["slave", "table", "order", "name", "address", "type", "access", "unit", "scale"]
    rows, device, poll = [Row(0, headings)], "", Row(0, [])
    for row in sheet.rows:
        kind = row.cell(0).lower()
        if kind == "device":
            device = row.cell(2)
        elif kind == "poll":
            poll = row
        elif not kind.startswith("#"):
            rows.append(Row(row.line, [device, poll.cell(1), poll.cell(4), *row.cells[1:]]))
    return Sheet(sheet.name, rows)


def read_sheet(sheet: Sheet, choices: Choices, file_name: str, imported: Imported) -> bool:
    """Add the sheet's points to `imported`. Return False if the sheet is not a register list."""
    header = find_header(sheet.rows)
    if header is None:
        return False
    above = [row for row in sheet.rows if row.line < header.line][-1:]
    titles = [sheet.name, *(" ".join(row.cells) for row in above)]
    table = next(filter(None, map(cells.table_in_title, reversed(titles))), None)
    for head, body in _sections(header, [row for row in sheet.rows if row.line > header.line]):
        if body and (joined := with_subheadings(head, body[0])):
            head, body = joined, body[1:]
        columns = columns_of(head, body)
        if all(_repeated(head, columns.roles[role]) for role in ("address", "name")):
            raise UsageError(
                f"{file_name}:{head.line}: tables are side by side; put one below the other."
            )
        if columns.roles["address"]:
            reader = _SectionReader(columns, body, choices, file_name, imported)
            table = reader.read(sheet.name, table)
        else:
            imported.skipped += [f"line {row.line}: it has no address" for row in body]
    return True


def _repeated(header: Row, columns: Sequence[int]) -> bool:
    return len(set(map(header.cell, columns))) < len(columns)


def _sections(header: Row, rows: Sequence[Row]) -> Iterator[tuple[Row, list[Row]]]:
    """Yield each header with its rows. A repeated header is a page break, and is ignored."""
    body: list[Row] = []
    for row in rows:
        if row.cells == header.cells:
            continue
        if len(roles_of(row)) > 2 and not any(map(cells.is_type, row.cells)):
            yield header, body
            header, body = row, []
        else:
            body.append(row)
    yield header, body


class _SectionReader:
    def __init__(
        self, columns: Columns, body: list[Row], choices: Choices, name: str, imported: Imported
    ) -> None:
        self._columns, self._body, self._choices = columns, body, choices
        self._imported = imported
        self._addresses = Addresses(columns, body, choices.addresses, name)
        self._scales = Scales(columns, body, choices.scale, name)
        self._types = Types(columns, body, self._addresses, imported)
        self._rows_at = Counter(
            (columns.cell(row, "table"), self._addresses.cell(row))
            for row in body
            if self._types.is_bit(row)
        )
        headings = (columns.header.cell(at)[:30] or f"column {at + 1}" for at in columns.unread)
        if unread := ", ".join(map(repr, headings)):
            imported.assume(
                f"Columns that are not read: {unread}. Check that none changes a value."
            )
        # VOLTTRON writes types as struct codes, and takes the table from "Writable".
        self._access_gives_table = columns.heading("access") == "writable" and any(
            cells.is_struct_code(columns.cell(row, "type")) for row in body
        )

    def read(self, sheet_name: str, titled: TableName | None) -> TableName | None:
        """Read the rows. `titled` is the table that the last title named; return its new value."""
        seen: dict[Entry, int] = {}
        for row in self._body:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == 1 and not cells.is_address(filled[0]):
                titled = cells.table_in_title(filled[0]) or titled
            try:
                entry = self._entry(row, cells.table_in_title(self._addresses.heading()) or titled)
                if seen.setdefault(entry, row.line) != row.line:
                    raise SkipRow(f"it repeats line {seen[entry]}")
                self._imported.entries.append(entry)
            except SkipRow as reason:
                place = f"{sheet_name}, line {row.line}" if sheet_name else f"line {row.line}"
                name = self._name(row) or filled[0]
                self._imported.skipped.append(f"{place} ({name[:30].strip()}): {reason}")
        return titled

    def _name(self, row: Row) -> str:
        return next(filter(None, map(row.cell, self._columns.roles["name"])), "")

    def _entry(self, row: Row, titled: TableName | None) -> Entry:
        columns, name = self._columns, self._name(row)
        if any(row.cells[len(columns.header.cells) :]):
            raise SkipRow("it has more cells than the header; put text with a comma in quotes")
        if _RESERVED.fullmatch(name):
            raise SkipRow("it is reserved")
        refuse_secret(name)
        if re.fullmatch(r"w|w ?o|write( only)?", cells.words(columns.cell(row, "access"))):
            raise SkipRow("it can only be written")
        numbered, address = self._addresses.locate(row)
        table = self._table(row, numbered, titled)
        device = columns.cell(row, "device")
        if table in ("coil", "discrete"):
            return Entry(name, self._single_bit(row, address, table), device=device)
        kind = self._types.of(row)
        register = entry_register(address, kind.name, table, bit=self._bit(row))
        if self._types.is_bit(row) and register.bit is None:
            self._refuse_unnumbered_bit(row)
        order = self._order(row, kind.order)
        unit, scale = self._scales.of(row, register)
        if _SCALE_REGISTER.search(name):
            self._imported.assume(
                "A register that holds a scale factor is read, but scales no other value."
            )
        return Entry(name, register, order, float(scale), self._offset(row), unit, device)

    def _order(self, row: Row, of_type: Order | None) -> Order | None:
        """Return the row's order. Byte order and word order may be in separate columns."""
        stated = {
            cells.parse_order(row.cell(at), cells.words(self._columns.header.cell(at)))
            for at in self._columns.roles.get("order", ())
        } | {of_type}
        swaps = stated - {None, "ABCD"}
        if len(swaps) > 1:
            raise SkipRow("it has several orders; write one of ABCD, CDAB, BADC or DCBA")
        return next(iter(swaps or stated - {None}), None)

    def _table(self, row: Row, numbered: TableName | None, titled: TableName | None) -> TableName:
        cell = self._columns.cell(row, "table")
        if cell:
            tables = cells.tables_in(cell)
            if not tables:
                raise SkipRow(f"{cell!r} is neither a table nor a function that reads")
            by_function = re.search("fun|fc|code", self._columns.heading("table"))
            if cell in ("1", "3", "4") and not by_function:
                raise SkipRow(
                    f"{cell} may be function {cell} or the table {cell}x; write 0{cell} or {cell}x"
                )
            if numbered and numbered not in tables:
                raise SkipRow(f"its address is in the {numbered} table, but it says {cell!r}")
            return numbered or tables[0]
        if numbered == "coil" and not self._types.is_bit(row):
            self._imported.assume("Modicon references below 10000 are taken as coils.")
        if titled and not numbered:
            self._imported.assume(f"The table of some rows, {titled}, is taken from a title.")
        if known := numbered or titled:
            return known
        is_bit = self._types.is_bit(row) and self._bit(row) is None
        if self._access_gives_table:
            if self._columns.cell(row, "access").lower() in cells.YES:
                return "coil" if is_bit else "holding"
            return "discrete" if is_bit else "input"
        if self._choices.table:
            return self._choices.table
        if is_bit:
            raise SkipRow("a single bit may be in any table; add a column Table, or --table")
        self._imported.assume(
            "Rows that name no table are taken as holding registers (function 3); "
            "--table input changes that."
        )
        return "holding"

    def _single_bit(self, row: Row, address: int, table: TableName) -> Register:
        cell = self._columns.cell(row, "type")
        if not cells.is_empty(cell) and not self._types.is_bit(row):
            raise SkipRow(f"the {table} table holds single bits, not {cell}")
        return entry_register(address, "uint16", table)

    def _bit(self, row: Row) -> int | None:
        cell, address = self._columns.cell(row, "bit"), self._addresses.cell(row)
        if cells.is_empty(cell):
            cell = cells.split_bit(address)[1]
            if not self._types.is_bit(row) and "bit" not in address.lower():
                if cell and not cells.is_address(address):
                    raise SkipRow(f"{address!r} is not an address")
                return None
        if cells.is_empty(cell):
            return None
        if not cell.isdecimal():
            raise SkipRow(f"{cell!r} is not one bit")
        self._imported.assume("Bits are taken to count from 0, the least significant.")
        return int(cell)

    def _refuse_unnumbered_bit(self, row: Row) -> None:
        """SkipRow a boolean that shares its register with others but has no bit number."""
        address = self._addresses.cell(row)
        shared = self._rows_at[self._columns.cell(row, "table"), address] > 1
        if (
            shared
            or cells.last_address(address)
            or re.search(r"(?i)\bbit ?\d", " ".join(row.cells))
        ):
            raise SkipRow("it is one bit of a register; give its number in a column Bit")

    def _offset(self, row: Row) -> float:
        cell = self._columns.cell(row, "offset")
        offset = (
            0.0 if cells.is_empty(cell) else cells.parse_number(cell, self._scales.decimal_mark)
        )
        if offset:
            self._imported.assume("The column Offset is taken as added to the scaled value.")
        return float(offset)
