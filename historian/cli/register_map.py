"""Prints the map of the Modbus server for `historian check`, as a PLC's programmer needs it."""

import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache

from historian.cli.rows import Format, print_rows
from historian.cli.terminal import screen_width
from historian.config.model import Config
from historian.modbus.codec import Register
from historian.model.addresses import host_and_port
from historian.servers.modbus.options import Options

_KEYS = ("address", "number", "point", "type", "order", "scale", "unit", "when bad")


def print_modbus_server(config: Config, options: Options, say: Callable[[str], None]) -> None:
    print()
    say(f"The Modbus server answers {' and '.join(_places(options))}.")
    if options.registers:
        say(f"Unit {options.address} has these values, for function 3 or 4:")
        print()
        _print_values(config, options)
        print()
        blocks = ", ".join(_blocks([register for register, _ in options.register_map()]))
        say(
            "The address is the one on the wire; for function 4, the number begins with 3. "
            "Multiply the raw value by the scale. A read must take whole values within one block: "
            f"{blocks}."
        )
    for device in config.modbus_devices.values():
        if device.mirrored:
            from historian.cli.mirror_map import mirror_map

            print("", *mirror_map(device, screen_width(sys.stdout) or 80), sep="\n")
    print()


def _places(options: Options) -> Iterator[str]:
    if options.has_tcp:
        clients = ", ".join(str(n if n.num_addresses > 1 else n[0]) for n in options.allow)
        yield f"at {host_and_port(options.host, options.tcp_port)} to {clients or 'this machine'}"
    if options.port:
        yield f"on {options.port} (RTU, {options.baud} {options.format})"


def _print_values(config: Config, options: Options) -> None:
    @cache
    def units(name: str) -> dict[str, str]:
        device = config.devices.get(name)
        return {p.name: p.unit for p in device.make_adapter().points} if device else {}

    values = options.register_map()
    first_number = 40_001 if values[-1][0].end <= 9999 else 400_001
    rows = (
        (
            register.address,
            first_number + register.address,
            ".".join(value.point),
            value.type,
            value.order,
            f"{Decimal(repr(value.scale)).normalize():f}",
            units(value.point[0]).get(value.point[1]),
            value.when_bad or "exception 4",
        )
        for register, value in values
    )
    print_rows(_KEYS, rows, Format.TABLE)


def _blocks(registers: list[Register]) -> Iterator[str]:
    """Yield each range of addresses that has no gap."""
    starts, ends = {each.address for each in registers}, {each.end for each in registers}
    for start, end in zip(sorted(starts - ends), sorted(ends - starts), strict=True):
        yield f"{start} to {end - 1}" if end > start + 1 else str(start)
