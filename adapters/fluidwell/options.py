"""Defines a Fluidwell's configuration keys: the units on its display, and its variables."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from historian.sdk import Duration, Options, TimeZone, to_base_unit

from .variables import MAX_DECIMALS

MAX_ENTRIES = 256
"""A table cannot have more entries, because its index is one byte."""


def _unquoted(typed: object) -> object:
    """Accept a number in quotes, in decimal or hexadecimal."""
    if isinstance(typed, str) and re.fullmatch(r"[0-9]{1,9}|0[xX][0-9a-fA-F]{1,9}", typed):
        return int(typed, 10 if typed.isdecimal() else 16)
    return typed


_Variable = Annotated[int, Field(ge=0, le=0xFF00, strict=True), BeforeValidator(_unquoted)]
_Size = Annotated[int, Field(ge=1, le=8, strict=True), BeforeValidator(_unquoted)]
_Decimals = Annotated[int, Field(ge=0, le=MAX_DECIMALS, strict=True), BeforeValidator(_unquoted)]


class VariableOptions(Options):
    variable: _Variable
    """The variable's number in the product's manual."""
    size: _Size = Field(alias="bytes")
    """Its length in that manual. With too few bytes, the instrument sends only the lowest digits.
    """
    decimals: _Decimals | None = None
    """The number of decimals, if it is fixed. A time in seconds has 1."""
    decimals_variable: _Variable | None = None
    """The variable that holds the number of decimals, if that is not fixed."""
    signed: bool = False
    """Whether the value can be negative."""
    unit: str = Field(default="", max_length=40)
    """The unit of the value."""
    description: str = Field(default="", max_length=500)
    """A description of what the point measures."""
    counter: bool | Literal["net"] = False
    """true for a total that only rises, "net" for one that may also fall."""
    setting: bool = False
    """If true, it is a setting: its changes are recorded, and not its trend."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.decimals is not None and self.decimals_variable is not None:
            raise ValueError("give decimals or decimals_variable, not both")
        if self.signed and self.size % 2:
            raise ValueError("signed needs an even number of bytes")
        if self.setting and self.counter:
            raise ValueError("a setting cannot be a counter; remove one of the two")
        return self


class ColumnOptions(Options):
    name: str
    """The column's name."""
    size: _Size = Field(alias="bytes")
    """The number of bytes that the column has in an entry."""
    decimals: _Decimals = 0
    """The number of decimals."""


class TableOptions(Options):
    variable: _Variable
    """The number of the indexed variable."""
    columns: tuple[ColumnOptions, ...] = Field(min_length=1, max_length=30)
    """The fields of one entry, the most significant first."""
    entries: int | None = Field(default=None, ge=1, le=MAX_ENTRIES)
    """The number of entries to read. Without it, the table is read until exception 04."""
    interval: Duration = Field(default=3600, ge=1)
    """How often the whole table is read."""


class FluidwellOptions(Options):
    model: Literal["totalizer"] | None = None
    """"totalizer" reads the flow and both totals. Without it, declare points of your own."""
    total_unit: str | None = None
    """The unit of the totals on the display, such as "m3" or "kg". A totalizer needs it."""
    flow_unit: str | None = None
    """The unit of the flow on the display, such as "L/min". A totalizer needs it."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    """The word order of variables over two bytes. Early E-Series products send the low word first.
    """
    index_variable: Literal[13, 150] = 13
    """The variable with a table's index: 150 on newer products. The one before has its options."""
    serial_variable: Literal[2, 165] = 2
    """The variable with the serial number: 165 on newer products."""
    clock_zone: TimeZone | None = None
    """For a product with a clock: the time zone that it shows, such as "Europe/Berlin"."""
    clock_epoch: int = Field(default=2000, ge=1900, le=2000)
    """The year from which the clock counts its years."""
    points: dict[str, VariableOptions] = Field(default_factory=dict)
    """A table [devices.NAME.points.POINT] for each further variable."""
    tables: dict[str, TableOptions] = Field(default_factory=dict)
    """A table [devices.NAME.tables.TABLE] for each indexed variable to sweep."""

    @field_validator("total_unit", "flow_unit")
    @classmethod
    def _check_unit(cls, unit: str, info: ValidationInfo) -> str:
        per, example = ("/h", "L/min") if info.field_name == "flow_unit" else ("", "m3")
        if to_base_unit(unit)[0] not in (f"m³{per}", f"kg{per}"):
            raise ValueError(f'write the unit that the display shows, such as "{example}"')
        return unit

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        missing = [key for key in ("total_unit", "flow_unit") if getattr(self, key) is None]
        if self.model and missing:
            raise ValueError(
                f"a totalizer needs {' and '.join(missing)} as on its display, "
                'such as total_unit = "m3" and flow_unit = "L/min"'
            )
        if not self.model and len(missing) < 2:
            raise ValueError(
                'total_unit and flow_unit are for a totalizer; add model = "totalizer"'
            )
        return self
