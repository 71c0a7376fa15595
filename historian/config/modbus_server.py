"""Checks `[modbus_server]` against the buses, the devices and the points of the file."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from historian.config.addresses import port_identity
from historian.config.devices import DeviceEntry
from historian.config.inputs import KnownPoints
from historian.config.model import BusConfig, DeviceConfig, ModbusDeviceConfig
from historian.config.problems import Place, Problems
from historian.config.schema import ModbusDeviceTable
from historian.model.names import suggest
from historian.sdk import Adapter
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
    for at, fault in _mirror_faults(place, options, entries):
        problems.add(at, fault)
    return [] if any(options.problems()) else list(_warnings(options, known, entries))


def mirrored_devices(
    options: Options, devices: Mapping[str, DeviceConfig], entries: Mapping[str, DeviceEntry | None]
) -> Iterator[tuple[str, DeviceConfig]]:
    """Yield the devices of `mirror`, set to keep their replies.

    So a reload that adds a device to `mirror` restarts it, and all its registers are read at once.
    """
    from historian.config.mirrored import model_codes

    for name in options.mirror:
        device, entry = devices.get(name), entries.get(name)
        if isinstance(device, ModbusDeviceConfig) and entry and entry.instrument:
            codes = model_codes(entry.instrument.adapter, entry.instrument.profile)
            yield name, replace(device, mirrored=True, model_codes=codes)


def _mirror_faults(
    place: Place, options: Options, entries: Mapping[str, DeviceEntry | None]
) -> Iterator[tuple[Place, str]]:
    owners: dict[int, str] = {}
    remedy = "serve its points with registers"
    for position, name in enumerate(options.mirror):
        at = place / "mirror" / position
        if name not in entries:
            yield at, f'there is no device "{name}"; {suggest(name, entries)}'
        if not ((entry := entries.get(name)) and entry.common and entry.instrument):
            continue
        common, adapter = entry.common, entry.instrument.adapter
        if not (isinstance(common, ModbusDeviceTable) and isinstance(adapter, Adapter)):
            yield at, f"{name} is not a Modbus device, so it has no replies; {remedy}"
        elif adapter.listens:
            yield at, f"{name} sends data without a request, so it has no replies; {remedy}"
        elif not common.enabled:
            continue
        elif options.port and not common.address:
            yield at, f"{name} has address 0, which is for broadcasts on a serial line"
        elif (owner := owners.setdefault(common.address, name)) != name:
            fault = f"{owner} and {name} both have address {common.address}"
            yield at, f"{fault}; mirror only one of them, or change an instrument's address"
        elif options.registers and common.address == options.address:
            fault = f"registers and the mirrored device {name} both have address {common.address}"
            yield place / "address", f"{fault}; set address to a number that no mirrored device has"


def _point_fault(known: KnownPoints, device: str, point: str) -> str:
    counter = known.get((device, point.removesuffix("_delta")))
    if point.endswith("_delta") and counter and counter.counter:
        return f"{device}.{point} has no live value; use the counter {device}.{counter.name}"
    return known.point_fault((device, point))


def _warnings(
    options: Options, known: KnownPoints, entries: Mapping[str, DeviceEntry | None]
) -> Iterator[str]:
    for name in options.mirror:
        if (entry := entries.get(name)) and entry.common and not entry.common.enabled:
            yield f"modbus_server.mirror: the device {name} is disabled, so it does not answer"
    first = min((register.address for register, _ in options.register_map()), default=0)
    if first // 10_000 in (3, 4) and first % 10_000:
        yield (
            f"modbus_server.registers.{first}: this is an address on the wire, so clients know it "
            f"as {400_001 + first}; for the number {first}, write registers.{first % 10_000 - 1}"
        )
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
