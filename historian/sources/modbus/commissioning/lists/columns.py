"""Finds the header row of a register list, and the role of each column."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from historian.files.tables import Row
from historian.sources.modbus.commissioning.lists import cells

HEADER_WITHIN_ROWS = 100
_SAMPLE_ROWS = 200

# The first pattern that a heading matches gives its role. If several columns have the same role,
# the column that matches the earlier pattern is preferred.
_HEADINGS = [
    (role, re.compile(rf"\b({pattern})\b"))
    for role, pattern in (
        ("device", r"(slave|unit|station|server) ?(id|addr|address)|^slave$"),
        ("last", r"^end$|(end|last) (addr\w*|reg\w*)|(addr\w*|reg\w*) end"),
        ("raw_range", r"raw (low|high|min\w*|max\w*|zero|full|range)"),
        ("other", r"scaled (low|high)"),
        ("other", r"end|last|default|min|max|range|details?|user ?type|example|bacnet"),
        ("length", r"length|len|size|quantity|qty|count|words|bytes|anzahl|länge|^registers$"),
        ("length", r"(number|no|num|nb) (of )?reg\w*"),
        ("order", r"(byte|word) ?(order|swap)|endian\w*|swap\w*|^order$"),
        ("table", r"function|func|fc|fn ?code|funktion\w*|table|area|(reg|register|object) ?type"),
        ("sign", r"^((is )?signed|sign|signed unsigned|signedness|vorzeichen)$"),
        ("type", r"data ?typ\w*|datentyp"),
        ("type", r"type|typ|format|encoding"),
        ("unit", r"units? (or |and )?(resolution|scale)|(resolution|scale) (or |and )?units?"),
        ("scale", r"scal\w*|factor|faktor|gain|multipl\w*|divi\w*|resolution|auflösung"),
        ("scale", r"coefficient|ratio|skalierung|transform|weight|exponent|conversion"),
        ("scale", r"wertigkeit|échelle|escala|^(res|sf|x)$"),
        ("precision", r"precision|accuracy"),
        ("decimals", r"decimals|decimal (places?|points?)|nachkommastellen|^dp$"),
        ("unit", r"units?|uom|einheit|unité|unidad"),
        ("access", r"access|r ?w|read ?write|write?able|zugriff"),
        ("bit", r"^bit( (no|number|position|index|offset))?$"),
        ("alias", r"desc\w*|beschreibung|meaning|designation"),
        ("alias", r"(reference|service|device|group|short)( \w+)? name|name for"),
        ("name", r"name|nom|nombre|bezeichnung"),
        ("address", r"add?ress?e?s?|add?r|registers?|reg|registeradresse|dirección"),
        ("address", r"^(hex|dec|decimal|start)$"),
        ("offset", r"offset"),
        ("name", r"parameter|variable|signal|tag|label|point|measurement|measurand|item|title"),
        ("alias", r"content|data|value|comments?|notes?|remarks?"),
    )
]
_SEVERAL = ("address", "name", "scale", "order", "offset", "raw_range", "other")


@dataclass
class Columns:
    header: Row
    roles: dict[str, list[int]]
    unread: list[int]
    """The columns that are not empty, but have no role or lose it to another column."""

    def first(self, role: str) -> int | None:
        return next(iter(self.roles.get(role, ())), None)

    def heading(self, role: str) -> str:
        return cells.words(self.header.cell(self.first(role)))

    def cell(self, row: Row, role: str) -> str:
        return row.cell(self.first(role))


def roles_of(row: Row) -> dict[str, list[int]]:
    """Return the columns of each role, by their headings. Empty if the row cannot be a header."""
    if any(cell[:1].isdigit() and cells.is_address(cell) for cell in row.cells):
        return {}
    ranked: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, cell in enumerate(row.cells):
        # Text in brackets only qualifies a heading: "Address (offset from 40001)".
        text = re.sub(r"^# ?(?=(?i:of |reg))", "number ", cell)
        for heading in (cells.words(re.sub(r"[(\[].*", "", text)), cells.words(text)):
            ranks = (rank for rank, (_, known) in enumerate(_HEADINGS) if known.search(heading))
            if 0 < len(heading) < 50 and (rank := next(ranks, None)) is not None:
                ranked[_HEADINGS[rank][0]].append((rank, column))
                break
    roles = {role: [column for _, column in sorted(found)] for role, found in ranked.items()}
    located = "address" in roles or "offset" in roles
    return roles if located and roles.keys() & {"name", "alias", "type"} else {}


def find_header(rows: Sequence[Row]) -> Row | None:
    """Return the first possible header, unless one with more roles follows before any data."""
    best, most = None, 0
    for row in rows[:HEADER_WITHIN_ROWS]:
        if len(roles := roles_of(row)) > most:
            best, most = row, len(roles)
        elif best and any(map(cells.is_address, row.cells)):
            break
    return best


def with_subheadings(header: Row, below: Row) -> Row | None:
    """Join the header with the row below, if that splits the address into "Hex" and "Decimal"."""
    if not any(re.fullmatch(r"hex|dec(imal)?", cells.words(cell)) for cell in below.cells):
        return None
    if any(map(cells.is_address, below.cells)):
        return None
    pairs = zip_longest(header.cells, below.cells, fillvalue="")
    return Row(below.line, [" ".join(pair).strip() for pair in pairs])


def _mentions_table(cell: str) -> bool:
    """Return whether a cell names a table. A digit alone, as in FIX2, is not a function code."""
    return bool(cells.names_table(cell) or cells.table_in_title(cell))


def columns_of(header: Row, body: Sequence[Row]) -> Columns:
    """Give each column its role. The cells decide if they contradict the heading.

    For example, some lists have their types under "Modbus Register".
    """
    roles = defaultdict(list, roles_of(header))

    def filled(column: int) -> list[str]:
        return [cell for row in body[:_SAMPLE_ROWS] if (cell := row.cell(column))]

    def mostly(column: int, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in filled(column)) > len(filled(column))

    to_check = [column for role in ("type", "table", "address") for column in roles.pop(role, ())]
    for column in to_check:
        by_heading = next(role for role, found in roles_of(header).items() if column in found)
        if by_heading == "address" and mostly(column, cells.is_address):
            roles["address"].append(column)
        elif mostly(column, cells.is_type) and not mostly(column, cells.names_table):
            roles["type"].append(column)
        elif mostly(column, cells.tables_in if by_heading == "table" else _mentions_table):
            roles["table"].append(column)
        elif mostly(column, lambda cell: re.fullmatch(r"(?i)r[o/ ]?w?|wo?", cell)):
            roles["access"].append(column)
        else:
            roles[{"address": "address_", "table": "alias", "type": "odd_type"}[by_heading]].append(
                column
            )
    roles["type"] += roles.pop("odd_type", [])
    roles["address"] = roles["address"] or roles.pop("offset", []) or roles.pop("address_", [])
    roles["scale"] = roles["scale"] or roles.pop("precision", [])
    # A column "Size" may hold types, and a column "Quantity" may hold names.
    typed = [at for at in roles["length"] if not roles["type"] and mostly(at, cells.is_type)]
    roles["type"] += typed
    roles["length"] = [at for at in roles["length"] if at not in typed]
    worded = [at for at in roles["length"] if not mostly(at, lambda cell: cell[0].isdigit())]
    roles["length"] = [at for at in roles["length"] if at not in worded]
    roles["name"] += worded
    names = [column for column in roles["name"] + roles.pop("alias", []) if filled(column)]
    # A column of numbers, or with many repeats (names of groups), is the last choice for names.
    roles["name"] = sorted(
        names,
        key=lambda at: 4 * len(set(filled(at))) < len(filled(at)) or mostly(at, str.isdecimal),
    )
    roles.pop("precision", None)
    read = {at for role, found in roles.items() for at in found[: None if role in _SEVERAL else 1]}
    unread = [at for at in range(len(header.cells)) if at not in read and filled(at)]
    return Columns(header, dict(roles), unread)
