"""From the rows of a list to entries. A row is read with certainty, or skipped with the reason."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from historian.commissioning.lists import cells
from historian.commissioning.lists.addresses import Addresses, Convention
from historian.commissioning.lists.columns import (
    Columns,
    columns_of,
    find_header,
    roles_of,
    with_subheadings,
)
from historian.commissioning.lists.profile import (
    Entry,
    Imported,
    Skip,
    entry_register,
    refuse_secret,
)
from historian.commissioning.lists.sheets import Row, Sheet
from historian.modbus.codec import Register, TableName
from historian.model.errors import UsageError

Scaling = Literal["multiplies", "divides"]

_RESERVED = re.compile(r"(?i)\W*(reserved?|reserviert|spare|unused|not used|future use)[\W\d]*")
_YES = ("true", "yes", "y", "1", "wahr")


class Choices(NamedTuple):
    """What the user has settled."""

    addresses: Convention | None = None
    scale: Scaling | None = None
    table: TableName | None = None


def with_header(sheet: Sheet) -> Sheet:
    """modpoll's lists have none: `ref` rows stand under their `poll` row and `device` row."""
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
    """Add what the sheet lists to `imported`. False if it is no register list."""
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
        if columns.roles["address"]:
            reader = _Reader(columns, body, choices, file_name, imported)
            table = reader.read(sheet.name, table)
        else:
            imported.skipped += [f"line {row.line}: it has no address" for row in body]
    return True


def _sections(header: Row, rows: Sequence[Row]) -> Iterator[tuple[Row, list[Row]]]:
    """A different header starts another table. The same one only starts another page."""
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


class _Reader:
    def __init__(
        self, columns: Columns, body: list[Row], choices: Choices, name: str, imported: Imported
    ) -> None:
        self._columns, self._body, self._choices = columns, body, choices
        self._file_name, self._imported = name, imported
        self._addresses = Addresses(columns, body, choices.addresses, name)
        numbers = " ".join(columns.cell(row, role) for row in body for role in ("scale", "unit"))
        marks = set(re.findall(r"(?<!\d)0([.,])\d", numbers))
        self._decimal_mark = marks.pop() if len(marks) == 1 else ""
        self._units_scale = any(re.match(r"0[.,]\d", columns.cell(row, "unit")) for row in body)
        # A PLC's INT has 16 bits, but beside a short it may be C's, with 32.
        self._has_shorts = any("short" in columns.cell(row, "type").lower() for row in body)
        # VOLTTRON writes types as struct codes, and takes the table from "Writable".
        self._access_gives_table = columns.heading("access") == "writable" and any(
            cells.is_struct_code(columns.cell(row, "type")) for row in body
        )

    def read(self, sheet_name: str, titled: TableName | None) -> TableName | None:
        """`titled` is the table that the latest title named, before and after these rows."""
        seen: dict[Entry, int] = {}
        for row in self._body:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == 1 and not cells.is_address(filled[0]):
                titled = cells.table_in_title(filled[0]) or titled
            try:
                entry = self._entry(row, cells.table_in_title(self._addresses.heading()) or titled)
                if seen.setdefault(entry, row.line) != row.line:
                    raise Skip(f"it repeats line {seen[entry]}")
                self._imported.entries.append(entry)
            except Skip as reason:
                place = f"{sheet_name}, line {row.line}" if sheet_name else f"line {row.line}"
                name = self._name(row) or filled[0]
                self._imported.skipped.append(f"{place} ({name[:30].strip()}): {reason}")
        return titled

    def _name(self, row: Row) -> str:
        return next(filter(None, map(row.cell, self._columns.roles["name"])), "")

    def _entry(self, row: Row, titled: TableName | None) -> Entry:
        columns, name = self._columns, self._name(row)
        if any(row.cells[len(columns.header.cells) :]):
            raise Skip("it has more cells than the header; put text with a comma in quotes")
        if _RESERVED.fullmatch(name):
            raise Skip("it is reserved")
        refuse_secret(name)
        if re.fullmatch(r"w|w ?o|write( only)?", cells.words(columns.cell(row, "access"))):
            raise Skip("it can only be written")
        numbered, address = self._addresses.locate(row)
        table = self._table(row, numbered, titled)
        device = columns.cell(row, "device")
        if table in ("coil", "discrete"):
            return Entry(name, self._single_bit(row, address, table), device=device)
        kind = self._type(row)
        register = entry_register(address, kind.name, table, bit=self._bit(row))
        order = kind.order
        if stated := cells.parse_order(columns.cell(row, "order"), columns.heading("order")):
            order = stated if stated != "ABCD" else order or stated
        unit, scale = self._unit_and_scale(row, register)
        return Entry(name, register, order, float(scale), self._offset(row), unit, device)

    def _is_bit(self, row: Row) -> bool:
        cell = self._columns.cell(row, "type")
        return cells.is_type(cell) and cells.parse_type(cell).name == "bit"

    def _table(self, row: Row, numbered: TableName | None, titled: TableName | None) -> TableName:
        cell = self._columns.cell(row, "table")
        if cell:
            tables = cells.tables_in(cell)
            if not tables:
                raise Skip(f"{cell!r} is no table, and no function that reads")
            if numbered and numbered not in tables:
                raise Skip(f"its address is in the {numbered} table, but it says {cell!r}")
            return numbered or tables[0]
        if known := numbered or titled:
            return known
        is_bit = self._is_bit(row) and self._bit(row) is None
        if self._access_gives_table:
            if self._columns.cell(row, "access").lower() in _YES:
                return "coil" if is_bit else "holding"
            return "discrete" if is_bit else "input"
        if self._choices.table:
            return self._choices.table
        if is_bit:
            raise Skip("a single bit may be in any table; add a column Table, or --table")
        self._imported.assume(
            "Rows that name no table are taken as holding registers (function 3); "
            "--table input changes that."
        )
        return "holding"

    def _single_bit(self, row: Row, address: int, table: TableName) -> Register:
        cell = self._columns.cell(row, "type")
        if not cells.is_empty(cell) and not self._is_bit(row):
            raise Skip(f"the {table} table holds single bits, not {cell}")
        return entry_register(address, "uint16", table)

    def _bit(self, row: Row) -> int | None:
        cell = self._columns.cell(row, "bit")
        if cells.is_empty(cell):
            return None
        if not cell.isdecimal():
            raise Skip(f"{cell!r} is not one bit")
        self._imported.assume("Bits are taken to count from 0, the least significant.")
        return int(cell)

    def _type(self, row: Row) -> cells.Type:
        columns = self._columns
        length = columns.cell(row, "length")
        unit_bits = 8 if "byte" in columns.heading("length") else 16
        bits = int(length) * unit_bits if length.isdecimal() else 0
        if columns.first("type") is None:
            if bits > 16:
                raise Skip("it spans several registers, but has no type")
            self._imported.assume("There is no column of types: each register is taken as uint16.")
            return cells.Type("uint16")
        name, order = cells.parse_type(columns.cell(row, "type"))
        if name == "bit":
            return cells.Type("uint16")
        if name == "float":
            name = "float64" if bits == 64 and self._counts_words() else "float32"
        elif name in ("int", "uint"):
            known = bits in (16, 32, 48, 64) and (bits == 16 or self._counts_words())
            if not known and (bits or self._has_shorts):
                raise Skip("its size is unclear; write a type such as int16 or int32")
            if not known:
                self._imported.assume(f"A type {name} of no stated size is taken as {name}16.")
            name += str(bits or 16)
        size = int(name[-2:])
        if bits and int(length) not in (1, size // 16, size // 8, size):
            raise Skip(f"a length of {length} does not fit a {name}")
        return cells.Type(name, order)

    def _counts_words(self) -> bool:
        """Whether the lengths are surely what `_type` takes them for: "Size" may count bytes."""
        columns = self._columns
        return bool(re.search("reg|word|byte|quantity|qty", columns.heading("length"))) or any(
            columns.cell(row, "length") == "1" for row in self._body[:200]
        )

    def _unit_and_scale(self, row: Row, register: Register) -> tuple[str, Fraction]:
        columns, mark = self._columns, self._decimal_mark
        unit, in_unit = cells.parse_unit(columns.cell(row, "unit"), mark)
        cell, heading = columns.cell(row, "scale"), columns.heading("scale")
        decimals = columns.cell(row, "decimals")
        # Beside a scale, decimals only say how to show a value.
        unscaled = not heading and not self._units_scale and register.is_integer
        if unscaled and re.fullmatch("[1-9]", decimals):
            cell, heading = "1" + "0" * int(decimals), columns.heading("decimals")
        number, multiplies = cells.parse_scale(cell, mark)
        if in_unit is not None and in_unit != 1:
            if number not in (1, in_unit, 1 / in_unit):
                raise Skip("its unit and its scale hold different factors")
            return unit, in_unit
        return unit, number if multiplies or self._multiplies(heading, row, number) else 1 / number

    def _multiplies(self, heading: str, row: Row, number: Fraction) -> bool:
        if self._choices.scale:
            return self._choices.scale == "multiplies"
        if ("divi" in heading) != bool(re.search("multipl|resolution|auflösung", heading)):
            return "divi" not in heading
        raise UsageError(
            f"{self._file_name} does not show which way its {heading!r} goes. If the register "
            f"of line {row.line} holds 500, add:\n"
            f"  --scale multiplies  if that means {float(500 * number):g}\n"
            f"  --scale divides     if that means {float(500 / number):g}"
        )

    def _offset(self, row: Row) -> float:
        cell = self._columns.cell(row, "offset")
        offset = 0.0 if cells.is_empty(cell) else cells.parse_number(cell, self._decimal_mark)
        if offset:
            self._imported.assume("The column Offset is taken as added to the scaled value.")
        return float(offset)
