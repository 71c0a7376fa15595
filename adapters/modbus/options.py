"""Defines the configuration keys with which a user describes a Modbus instrument."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from historian.sdk import Duration, NumberType, Options, Order, Register, TableName

_WORD_TABLES = ("holding", "input")
_EXACT_IN_FLOAT32 = 1 << 24


def _number(typed: object) -> object:
    """Accept a number in quotes, also in hexadecimal, as manuals often print it."""
    if isinstance(typed, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(typed, str) and typed.strip().lower().startswith("0x"):
        return int(typed, 16)
    return int(typed) if isinstance(typed, str) and typed.strip().isdecimal() else typed


def _wire_address(address: int) -> int:
    if not 0 <= address <= 0xFFFF:
        raise ValueError("must be from 0 to 65535; a manual's 400001 is holding register 0")
    return address


def _counter(typed: object) -> object:
    if typed not in (True, False, "net", "true", "false"):
        raise ValueError('must be true, false or "net"')
    return typed


def _bit_range(typed: object) -> tuple[int, int]:
    found = re.fullmatch(r" *([0-9]{1,2}) *(?:(?:[-–:]|\.\.) *([0-9]{1,2}) *)?", str(typed))
    if not found:
        raise ValueError('write the lowest and the highest bit, in quotes: "4-7"')
    ends = int(found[1]), int(found[2] or found[1])
    return min(ends), max(ends)


def _code_key(typed: object) -> object:
    """Read a key of a table as a whole number. TOML's keys are always texts."""
    if isinstance(typed, str) and not re.fullmatch("-?[0-9]+|0x[0-9a-fA-F]+", typed):
        raise ValueError("each key must be a whole number, as in { 0 = 1, 1 = 0.001 }")
    return _number(typed)


_Address = Annotated[int, BeforeValidator(_number), AfterValidator(_wire_address)]
_Width = Annotated[Literal[16, 32], BeforeValidator(_number)]
_Code = Annotated[int | float, BeforeValidator(_number)]


class ValueOptions(Options):
    """The keys that say where one value is, and how it is encoded."""

    address: _Address | None = Field(default=None, alias="register")
    """The address as sent on the wire, from 0: a manual's 40001 is holding register 0."""
    table: TableName = "holding"
    """The Modbus table that holds the value."""
    type: Literal[NumberType, "text"] = "uint16"
    """The data type. Text is only for settings."""
    order: Order | None = None
    """The byte order, if it differs from the device's."""
    register_bits: _Width | None = None
    """The number of bits in one register, if it differs from the device's."""
    bit: int | None = Field(default=None, ge=0, le=63)
    """Read only this bit of an integer. Bit 0 is the least significant."""
    bits: Annotated[tuple[int, int] | None, PlainValidator(_bit_range)] = None
    """Read only this range of bits, such as "4-7". It is signed if the type is."""
    scale: float = 1
    """value = raw * scale + offset"""
    offset: float = 0
    """The amount that is added after scaling."""
    invalid: Annotated[
        tuple[_Code, ...],
        BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one]),
    ] = ()
    """Raw codes that mean "no data"."""

    def locate(self, device: "ModbusOptions") -> Register:
        """Return the value's register. Raise ValueError if no request could read it."""
        register_bits = self.register_bits or device.register_bits
        if self.address is None:
            raise ValueError("register is missing; write the address as it is sent on the wire")
        if self.table not in _WORD_TABLES:
            if self.type != "uint16" or self.bit is not None or self.bits:
                raise ValueError(f"the {self.table} table holds single bits; remove type and bit")
        elif register_bits == 32 and self.type[-2:] in ("16", "48"):
            raise ValueError("give it a type of 32 or 64 bits, or its own register_bits = 16")
        if self.bits and self.bit is not None:
            raise ValueError("it has both bit and bits; remove one of them")
        return Register(
            self.address,
            self.type,
            table=self.table,
            order=self.order or ("ABCD" if self.type == "text" else device.order),
            bit=self.bits[0] if self.bits else self.bit,
            bit_count=self.bits[1] - self.bits[0] + 1 if self.bits else 1,
            length=getattr(self, "length", None) or 1,
            register_bits=register_bits,
        )

    def invalid_raws(self, register: Register) -> tuple[float, ...]:
        """Return the `invalid` codes as decoded values. In an int16, 0xFFFF becomes -1."""
        return tuple(raw for code in self.invalid for raw in _decodings(code, register))


class PartOptions(ValueOptions):
    address: _Address = Field(alias="register")
    """The address as sent on the wire, from 0."""
    type: NumberType = "uint16"
    """The data type."""
    lookup: dict[Annotated[int, BeforeValidator(_code_key)], float] = Field(default_factory=dict)
    """The number that each code stands for. Any other code makes the point bad."""


class PointOptions(ValueOptions):
    length: int | None = Field(default=None, ge=1, le=125)
    """For text: its size in 16-bit words."""
    exponent_register: _Address | None = None
    """The raw value is multiplied by 10 to the power of the int16 at this address."""
    formula: str = ""
    """In place of a register: calculates the raw value from the parts."""
    parts: dict[str, PartOptions] = Field(default_factory=dict)
    """The numbers that the formula names, such as parts.low = { register = 78 }."""
    unit: str = Field(default="", max_length=40)
    """The unit of the scaled value."""
    description: str = Field(default="", max_length=500)
    """A description of what the point measures."""
    counter: Annotated[bool | Literal["net"], BeforeValidator(_counter)] = False
    """true for a total that only rises, "net" for one that may also fall."""
    setting: bool = False
    """If true, it is a setting: its changes are recorded, and not its trend."""
    interval: Duration | None = None
    """How often it is read, if that differs from the device's interval."""

    @property
    def is_setting(self) -> bool:
        return self.setting or self.type == "text"

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        is_text, is_coil = self.type == "text", self.table not in _WORD_TABLES
        is_bit = self.bit is not None or (self.bits and self.bits[0] == self.bits[1])
        if not self.scale or (self.counter and self.scale < 0):
            raise ValueError("scale cannot be 0, nor negative on a counter")
        if is_text and not ((self.setting or self.interval is not None) and self.length):
            raise ValueError("text needs setting = true, and its length in 16-bit words")
        if self.length and not is_text:
            raise ValueError("length is only for text, as a number's type gives it; remove it")
        if not self.parts and (is_coil or is_bit) and (self.counter or self.invalid):
            raise ValueError("a single bit takes neither counter nor invalid; remove it")
        if self.is_setting:
            self._refuse("a setting", "counter", "invalid", "formula", "parts")
        if self.exponent_register is not None and (self.is_setting or is_coil):
            raise ValueError("only a point in the holding or input table takes exponent_register")
        if self.formula or self.parts:
            self._check_formula()
        return self

    def _check_formula(self) -> None:
        if not (self.formula and self.parts):
            raise ValueError(
                'formula and parts belong together, as in formula = "2 * a" and '
                "parts.a = { register = 8 }"
            )
        own = {"address", "type", "bit", "bits", "exponent_register"} & self.model_fields_set
        if keys := ", ".join(sorted(own)).replace("address", "register"):
            raise ValueError(f"a formula reads only its parts; move {keys} into a part")

    def _refuse(self, what: str, *keys: str) -> None:
        if given := [key for key in keys if getattr(self, key)]:
            raise ValueError(f"{what} takes no {' or '.join(given)}; remove it")

    def unused(self) -> dict[str, str]:
        """Return the keys that have no effect on this kind of point, each with the cause."""
        if self.type == "text":
            return dict.fromkeys(("scale", "offset"), "a text is not scaled")
        if self.table not in _WORD_TABLES and not self.parts:
            return dict.fromkeys(("order", "register_bits"), "this table holds single bits")
        return {}

    def part(self, name: str) -> PartOptions:
        """Return a part, with the point's table, order and register size unless it has its own."""
        part = self.parts[name]
        inherited = {"table", "order", "register_bits"} - part.model_fields_set
        return part.model_copy(update={key: getattr(self, key) for key in inherited})


class ModbusOptions(Options):
    measurement: str = "modbus"
    """The InfluxDB measurement."""
    order: Order = "ABCD"
    """The byte order of every number; A is the most significant byte."""
    register_bits: _Width = 16
    """Use 32 if one register holds 32 bits (Enron style)."""
    max_registers: int = Field(default=125, ge=1, le=125)
    """The maximum number of registers in one request."""
    max_hole: int = Field(default=10, ge=0, le=123)
    """The maximum number of unwanted registers that are read to join two values in one request."""
    points: dict[str, PointOptions]
    """A table [devices.NAME.points.POINT] with a register for each value, or a profile."""


def _decodings(code: float, register: Register) -> list[float]:
    """Return the values that `code` may mean, as a number or as a pattern of bits."""
    whole = replace(register, order="ABCD", bit=None, bit_count=1)
    width = register.bits if register.bit is None else register.bit_count
    if register.is_integer and code == int(code):
        if int(code) in register.raws:
            return [int(code)]
        if -(1 << width - 1) <= code < 1 << width and (code > 0 or "int" in register.type):
            pattern = int(code) % (1 << width) << (register.bit or 0)
            if raw := register.pick(cast(int, whole.decode(pattern.to_bytes(whole.bits // 8)))):
                return [raw] if raw == raw else []
            raise ValueError(f"the code {int(code):#x} reads as 0; use a formula with its bits")
    raws: list[Any] = []
    if not register.is_integer:
        with suppress(ValueError):
            raws.append(whole.decode(whole.encode(code)))
        if (
            isinstance(code, int)
            and 0 < code < 1 << width
            and (code > _EXACT_IN_FLOAT32 or not raws)
        ):
            raws.append(whole.decode(code.to_bytes(width // 8)))
    if not raws:
        kind = register.type if register.bit is None else f"range of {width} bits"
        raise ValueError(f"a {kind} never holds {code}; invalid takes raw codes")
    return [raw for raw in raws if raw == raw]
