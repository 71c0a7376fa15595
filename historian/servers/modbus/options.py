"""The keys of the `[modbus_server]` section. `config/modbus_server.py` checks the names in them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from historian import sdk
from historian.modbus.codec import NumberType, Order, Register
from historian.modbus.serial_line import parse_format
from historian.model.addresses import is_loopback
from historian.servers.options import ListenerOptions

MAX_VALUES = 10_000
MAX_NETWORKS = 1000

_IPV4_IN_IPV6 = IPv6Network("::ffff:0:0/96")
_NETWORK_PORT = re.compile(r":/|:\d+$|(?<!/pts)/[\d.]+$")
"""A URL, an address or a port number, after the loader has made a path of it."""

Problems = Iterator[tuple[str | tuple[str, ...], str]]


def _listed(typed: object) -> object:
    return [typed] if isinstance(typed, str) else typed


def _network(typed: object) -> IPv4Network | IPv6Network:
    text = typed.strip() if isinstance(typed, str) else ""
    try:
        network = ip_network(text, strict=False)
    except ValueError:
        raise ValueError(
            'write an IP address like "10.0.0.5" or a network like "10.0.0.0/24", '
            "without a port; a host name is not possible"
        ) from None
    try:
        ip_network(text)
    except ValueError:
        one = text.partition("/")[0]
        raise ValueError(f'write "{one}" for one client, or "{network}" for its network') from None
    if isinstance(network, IPv6Network) and network.subnet_of(_IPV4_IN_IPV6):
        return IPv4Network((network.network_address.packed[-4:], network.prefixlen - 96))
    return network


def _point(typed: object) -> tuple[str, str]:
    text = typed.strip().replace("`", "") if isinstance(typed, str) else ""
    if not (found := re.fullmatch(r"([\w-]+)\.([\w-]+)", text)):
        raise ValueError('write "DEVICE.POINT"; for arithmetic, add a calculated point')
    return found[1], found[2]


def _scale(scale: float) -> float:
    if not scale:
        raise ValueError("cannot be 0")
    return scale


def _when_bad(typed: object) -> str | None:
    """Return the number as text, because options are compared and NaN is not equal to itself."""
    if typed == "exception":
        return None
    for parse in int, float:
        with suppress(ValueError):
            return repr(parse(str(typed)))
    raise ValueError('write a number such as -9999, nan for a float type, or "exception"')


def _serial_port(typed: object) -> object:
    if not isinstance(typed, str) or not typed.isprintable() or _NETWORK_PORT.search(typed):
        raise ValueError('write a serial port such as "/dev/ttyUSB1"; for TCP, use listen')
    return typed


def _bounded(typed: object) -> object:
    if isinstance(typed, dict) and len(typed) > MAX_VALUES:
        raise ValueError(f"over the limit of {MAX_VALUES:,} values")
    return typed


class ValueOptions(sdk.Options):
    point: Annotated[tuple[str, str], PlainValidator(_point)]
    """The point to serve, as in point = "meter.flow"."""
    type: NumberType
    """The data type, as in type = "float32"."""
    order: Order = "ABCD"
    scale: Annotated[float, AfterValidator(_scale)] = 1
    """value = raw * scale"""
    when_bad: Annotated[str | None, PlainValidator(_when_bad)] = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, typed: object) -> object:
        if not isinstance(typed, dict):
            raise ValueError('write { point = "DEVICE.POINT", type = "float32" }')
        return typed

    def register(self, key: str) -> Register:
        """Return the place and the format of the value at `key`, or raise a ValueError."""
        if not re.fullmatch(r"[0-9]{1,9}|0[xX][0-9A-Fa-f]{1,8}", key):
            raise ValueError("write the register's address, from 0 to 65535, as in registers.0")
        address = int(key, 16 if "x" in key.lower() else 10)
        if address // 100_000 in (3, 4) and 1 <= (number := address % 100_000) <= 0x10000:
            raise ValueError(f"is the number {address} meant? Write its address, {number - 1}")
        return Register(address, self.type, order=self.order)

    def substitute(self, register: Register) -> bytes | None:
        """Return the bytes of `when_bad`, or raise a ValueError if it does not fit."""
        if (text := self.when_bad) is None:
            return None
        return register.encode(int(text) if text.lstrip("-").isdigit() else float(text))


class Options(ListenerOptions):
    default_port = 5020

    allow: Annotated[
        tuple[Annotated[IPv4Network | IPv6Network, PlainValidator(_network)], ...],
        BeforeValidator(_listed),
    ] = ()
    port: Annotated[Path | None, BeforeValidator(_serial_port)] = None
    baud: int = Field(9600, ge=50, le=12_000_000)
    format: Annotated[str, PlainValidator(parse_format)] = "8N1"
    rs485: Literal["rts", "rts_inverted"] | None = None
    mirror: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    address: int = Field(1, ge=0, le=255)
    registers: Annotated[dict[str, ValueOptions], BeforeValidator(_bounded)] = Field(
        default_factory=dict
    )

    @property
    def has_tcp(self) -> bool:
        return self.port is None or "listen" in self.model_fields_set

    @property
    def serial_port(self) -> str:
        return str(self.port or "")

    def register_map(self) -> list[tuple[Register, ValueOptions]]:
        """Return the values of valid options, in the order of their addresses."""
        values = ((value.register(key), value) for key, value in self.registers.items())
        return sorted(values, key=lambda pair: pair[0].address)

    def problems(self) -> Problems:
        if not (self.registers or self.mirror):
            yield (), "has nothing to serve; add registers or mirror"
        elif not self.registers and "address" in self.model_fields_set:
            yield "address", "is only for registers; a mirrored device has its own address"
        yield from self._network_problems()
        yield from self._serial_problems()
        yield from self._register_problems()

    def _network_problems(self) -> Problems:
        if self.allow and not self.has_tcp:
            yield "allow", "has an effect only on TCP; add listen, or remove it"
        elif not self.allow and not is_loopback(self.host):
            remedy = 'list the clients, as in allow = ["10.0.0.5"], or use 127.0.0.1'
            yield "listen", f"others can reach this address; {remedy}"
        elif len(self.allow) > MAX_NETWORKS:
            yield "allow", f"over the limit of {MAX_NETWORKS:,} entries; list networks instead"

    def _serial_problems(self) -> Problems:
        if self.port is None:
            for key in self.model_fields_set & {"baud", "format", "rs485"}:
                yield key, "has an effect only on a serial port; add port, or remove it"
            return
        if not self.format.startswith("8"):
            yield "format", f'RTU needs 8 data bits; write "8{self.format[1:]}"'
        if not self.address:
            yield "address", "0 is for broadcasts on a serial line; use 1 to 247"

    def _register_problems(self) -> Problems:
        owners: dict[int, str] = {}
        for key, value in self.registers.items():
            try:
                register = value.register(key)
            except ValueError as error:
                yield ("registers", key), str(error)
                continue
            for address in range(register.address, register.end):
                if (owner := owners.setdefault(address, key)) != key:
                    other = self.registers[owner].register(owner)
                    taken = f"whose {other.type} takes {describe_range(other.address, other.end)}"
                    yield ("registers", key), f"overlaps registers.{owner}, {taken}; move one"
            try:
                value.substitute(register)
            except ValueError:
                message = f"{value.when_bad} does not fit the type {value.type}"
                if register.is_integer:
                    raws = register.raws
                    message += f"; write a whole number from {raws[0]} to {raws[-1]}"
                yield ("registers", key, "when_bad"), message


def describe_range(start: int, end: int) -> str:
    """Return the words for the registers from `start` up to, but not including, `end`."""
    return f"register {start}" if end == start + 1 else f"registers {start} to {end - 1}"
