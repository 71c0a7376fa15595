"""Checks `[modbus_server]` against the buses and the points of the file."""

from collections.abc import Iterator, Mapping

from historian.config.addresses import port_identity
from historian.config.devices import DeviceEntry
from historian.config.inputs import KnownPoints
from historian.config.model import BusConfig
from historian.config.problems import Place, Problems
from historian.servers.modbus.options import Options

_FLOAT_DIGITS = {"float16": 3, "float32": 7}


def check_modbus_server(
    place: Place,
    options: Options,
    buses: Mapping[str, BusConfig],
    entries: Mapping[str, DeviceEntry | None],
    problems: Problems,
) -> list[str]:
    """Add the mistakes to `problems`, and return the warnings."""
    for bus in buses.values() if options.port else ():
        if port_identity(bus.port) == port_identity(str(options.port)):
            remedy = "the server needs a serial port of its own"
            problems.add(place / "port", f"bus {bus.name} has this port; {remedy}")
    known = KnownPoints(entries)
    for key, value in options.registers.items():
        if fault := _point_fault(known, *value.point):
            problems.add(place / "registers" / key / "point", fault)
    return list(_warnings(options, known, entries))


def _point_fault(known: KnownPoints, device: str, point: str) -> str:
    counter = known.get((device, point.removesuffix("_delta")))
    if point.endswith("_delta") and counter and counter.counter:
        return f"{device}.{point} has no live value; use the counter {device}.{counter.name}"
    return known.point_fault((device, point))


def _warnings(
    options: Options, known: KnownPoints, entries: Mapping[str, DeviceEntry | None]
) -> Iterator[str]:
    for key, value in options.registers.items():
        start, point = f"modbus_server.registers.{key}: ", known.get(value.point)
        name, entry = ".".join(value.point), entries.get(value.point[0])
        if entry and entry.common and not entry.common.enabled:
            yield f"{start}the device {value.point[0]} is disabled, so {name} is always bad"
        if point and point.counter and value.type in _FLOAT_DIGITS:
            yield (
                f"{start}a {value.type} keeps only about {_FLOAT_DIGITS[value.type]} digits, so "
                f"the counter {name} loses its last digits as it grows; use float64, or int64 "
                "with a scale"
            )
        elif point and point.counter and value.type.endswith("16"):
            yield (
                f"{start}the counter {name} is served as bad once it exceeds a {value.type}; "
                "use a type of 32 or 64 bits"
            )
