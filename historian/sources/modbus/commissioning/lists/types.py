"""Finds a row's type from the columns for type, length, sign and minimum value."""

import re
from collections.abc import Sequence

from historian.files.tables import Row
from historian.sources.modbus.commissioning.lists import cells
from historian.sources.modbus.commissioning.lists.addresses import Addresses
from historian.sources.modbus.commissioning.lists.columns import Columns
from historian.sources.modbus.commissioning.lists.profile import Imported, SkipRow

_BELOW_ZERO = re.compile(r"[\[(]?[-−–±] ?[0.,]*[1-9]\d*(?:[.,]\d+)?")


class Types:
    def __init__(
        self, columns: Columns, body: Sequence[Row], addresses: Addresses, imported: Imported
    ) -> None:
        self._columns, self._body = columns, body
        self._addresses, self._imported = addresses, imported
        self._counts_words = self._lengths_are_certain()
        self._lacks_wide_types = columns.first("type") is None and addresses.rise_by_two()
        # In a PLC, INT has 16 bits. In a list that also has "short", it may have 32, as in C.
        self._has_shorts = any("short" in columns.cell(row, "type").lower() for row in body)
        self._minimum_columns = [
            at
            for at in (*columns.roles.get("other", ()), *columns.unread)
            if re.search(r"\b(min|minimum|range)\b", cells.words(columns.header.cell(at)))
        ]

    def is_bit(self, row: Row) -> bool:
        cell = self._columns.cell(row, "type")
        return cells.is_type(cell) and cells.parse_type(cell).name == "bit"

    def of(self, row: Row) -> cells.CellType:
        name, order = self._sized(row)
        if "int" not in name or self.is_bit(row):
            return cells.CellType(name, order)
        signed = self._is_signed(row)
        if signed is not None:
            return cells.CellType(name.lstrip("u") if signed else "u" + name.lstrip("u"), order)
        least = next(
            filter(None, (_BELOW_ZERO.match(row.cell(at)) for at in self._minimum_columns)), None
        )
        has_offset = re.search("[1-9]", self._columns.cell(row, "offset"))
        if not least or has_offset or name[0] != "u":
            return cells.CellType(name, order)
        if self._columns.first("type") is not None:
            raise SkipRow(f"a {name} cannot go down to {least[0]}; correct its type or its range")
        self._imported.assume("Registers whose range goes below zero are taken as int16.")
        return cells.CellType("int16")

    def _is_signed(self, row: Row) -> bool | None:
        """Return whether the sign column says signed, or None if it is empty."""
        cell = self._columns.cell(row, "sign").lower()
        if cells.is_empty(cell):
            return None
        if cell not in (*cells.YES, "signed", "s", *cells.NO, "unsigned", "u"):
            raise SkipRow(f"{cell!r} does not say whether it is signed; write signed or unsigned")
        return cell in (*cells.YES, "signed", "s")

    def _sized(self, row: Row) -> cells.CellType:
        columns = self._columns
        length = columns.cell(row, "length")
        unit_bits = 8 if "byte" in columns.heading("length") else 16
        certain = length.isdecimal() and self._counts_words
        if not certain and (span := self._addresses.span(row)):
            length, unit_bits, certain = str(span), 16, True
        bits = int(length) * unit_bits if length.isdecimal() else 0
        if columns.first("type") is None:
            if bits > 16:
                raise SkipRow("it spans several registers, but has no type")
            self._imported.assume("There is no column of types: each register is taken as uint16.")
            if self._lacks_wide_types:
                self._imported.assume(
                    "No two addresses are adjacent, so the values probably have 32 bits or more. "
                    "If so, add a column Type."
                )
            return cells.CellType("uint16")
        name, order = cells.parse_type(columns.cell(row, "type"))
        if name == "bit":
            return cells.CellType("uint16")
        if name == "float":
            name = "float64" if bits == 64 and certain else "float32"
        elif name in ("int", "uint"):
            known = bits in (16, 32, 48, 64) and (bits == 16 or certain)
            if not known and (bits or self._has_shorts):
                raise SkipRow("its size is unclear; write a type such as int16 or int32")
            if not known:
                self._imported.assume(f"A type {name} of no stated size is taken as {name}16.")
            name += str(bits or 16)
        size = int(name[-2:])
        fitting = (1, size // unit_bits) if certain else (1, size // 16, size // 8, size)
        if bits and int(length) not in fitting:
            raise SkipRow(f"a length of {length} does not fit the type {name}")
        return cells.CellType(name, order)

    def _lengths_are_certain(self) -> bool:
        """Return whether the unit of the lengths is known. "Size" may count bytes or registers."""
        columns = self._columns
        if re.search(r"\bbits?\b", heading := columns.heading("length")):
            return False
        return bool(re.search("reg|word|byte|quantity|qty", heading)) or any(
            columns.cell(row, "length") == "1"
            and cells.is_type(columns.cell(row, "type"))
            and not self.is_bit(row)
            for row in self._body[:200]
        )
