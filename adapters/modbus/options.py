"""Defines the configuration keys with which a user describes a Modbus instrument."""

import struct
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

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


_Address = Annotated[int, BeforeValidator(_number), AfterValidator(_wire_address)]
_Width = Annotated[Literal[16, 32], BeforeValidator(_number)]
_Code = Annotated[int | float, BeforeValidator(_number)]


class PointOptions(Options):
    address: _Address = Field(alias="register")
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
    length: int | None = Field(default=None, ge=1, le=125)
    """For text: its size in 16-bit words, of two characters each."""
    scale: float = 1
    """value = raw * scale + offset"""
    offset: float = 0
    """The amount that is added after scaling."""
    unit: str = Field(default="", max_length=40)
    """The unit of the scaled value."""
    description: str = Field(default="", max_length=500)
    """A description of what the point measures."""
    invalid: Annotated[
        tuple[_Code, ...],
        BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one]),
    ] = ()
    """Raw codes that mean "no data"."""
    counter: Annotated[bool | Literal["net"], BeforeValidator(_counter)] = False
    """true for a total that only rises, "net" for one that may also fall."""
    setting: bool = False
    """If true, it is a setting: its changes are recorded, and not its trend."""
    interval: Duration | None = None
    """How often it is read, if that differs from the device's interval."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        is_text, is_coil = self.type == "text", self.table in ("coil", "discrete")
        if not self.scale or (self.counter and self.scale < 0):
            raise ValueError("scale cannot be 0, nor negative on a counter")
        if is_text and not (self.setting and self.length):
            raise ValueError("text needs setting = true, and its length in 16-bit words")
        if self.length and not is_text:
            raise ValueError("length is only for text, as a number's type gives it; remove it")
        if is_coil and (self.type != "uint16" or self.bit is not None):
            raise ValueError(f"the {self.table} table holds single bits; remove type and bit")
        if (is_coil or self.bit is not None) and (self.counter or self.invalid):
            raise ValueError("a single bit takes neither counter nor invalid; remove it")
        if self.setting and (self.counter or self.invalid or self.interval is not None):
            raise ValueError("a setting takes no counter, invalid or interval; remove it")
        return self

    def locate(self, device: "ModbusOptions") -> Register:
        """Return the point's register. Raise ValueError if no request could read it."""
        register_bits = self.register_bits or device.register_bits
        if register_bits == 32 and self.type[-2:] in ("16", "48") and self.table in _WORD_TABLES:
            raise ValueError("give it a type of 32 or 64 bits, or its own register_bits = 16")
        return Register(
            self.address,
            self.type,
            table=self.table,
            order=self.order or ("ABCD" if self.type == "text" else device.order),
            bit=self.bit,
            length=self.length or 1,
            register_bits=register_bits,
        )

    def invalid_raws(self, register: Register) -> tuple[float, ...]:
        """Return the `invalid` codes as decoded values. In an int16, 0xFFFF becomes -1."""
        return tuple(raw for code in self.invalid for raw in _decodings(code, register))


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
    bits = register.bits
    if register.is_integer:
        if code != int(code) or not -(1 << bits - 1) <= code < 1 << bits:
            raise ValueError(f"a {register.type} never holds {code}; invalid takes raw codes")
        pattern = (int(code) % (1 << bits)).to_bytes(bits // 8)
        return [int.from_bytes(pattern, signed=register.type.startswith("int"))]
    layout = struct.Struct(">f" if bits == 32 else ">d")
    try:
        raws = [*layout.unpack(layout.pack(code))]
    except OverflowError:
        raise ValueError(f"a {register.type} never holds {code}; correct invalid") from None
    if isinstance(code, int) and _EXACT_IN_FLOAT32 < code < 1 << bits:  # It may be a bit pattern.
        raws += [raw for raw in layout.unpack(code.to_bytes(bits // 8)) if raw == raw]
    return raws
