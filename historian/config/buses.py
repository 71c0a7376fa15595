"""Reads the `[buses.NAME]` tables, and checks each Modbus device against its bus."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from historian.config import addresses, validation
from historian.config.devices import DeviceEntry
from historian.config.model import BusConfig, DeviceConfig, ModbusDeviceConfig
from historian.config.problems import Place, Problems
from historian.config.schema import BusTable, ModbusDeviceTable
from historian.config.timing import needed_gap_seconds
from historian.config.unused_keys import unused_bus_keys, unused_device_keys, warning
from historian.model import names
from historian.sdk import Adapter, Register

_TCP_ADDRESSES = (0, 255)
_PORT_KINDS = {
    "rs485": (("",), "a serial port of this computer"),
    "keep_open": (("tcp", "socket"), "a tcp:// or socket:// port"),
    "lenient": (("tcp",), "a tcp:// port"),
}
"""The keys that only some ports have, with the URL schemes of those ports and their description."""


def needed_port(key: str, port: str) -> str | None:
    """Return the kind of port that a bus's key needs, or None if `port` is of that kind."""
    schemes, description = _PORT_KINDS[key]
    return None if port.rpartition("://")[0] in schemes else description


class Buses:
    """The buses of one file. `typed_names` also includes the buses whose tables have problems."""

    def __init__(self, folder: Path, problems: Problems, typed_names: Collection[str]) -> None:
        self._folder, self._problems, self._typed_names = folder, problems, typed_names
        self._tables: dict[str, BusTable] = {}
        self.warnings: list[str] = []
        """The keys of buses and Modbus devices that have no effect."""
        self._bus_on_port: dict[str, str] = {}
        self._enabled: dict[str, list[tuple[Place, ModbusDeviceConfig, Adapter]]] = defaultdict(
            list
        )

    def add(self, name: str, place: Place, table: Mapping[str, Any]) -> None:
        if bus := validation.validate(BusTable, table, validation.within(place), self._problems):
            port = addresses.anchor_port(bus.port, self._folder)
            self._tables[name] = bus.model_copy(update={"port": port})
            owner = self._bus_on_port.setdefault(addresses.port_identity(port), name)
            # Modbus TCP allows several connections. On other ports, two masters would collide.
            if owner != name and not port.startswith("tcp://"):
                remedy = "put the devices of one line on one bus"
                self._problems.add(place / "port", f"bus {owner} has this port; {remedy}")
            self.warnings += (warning(place, *each) for each in unused_bus_keys(bus))
            for key in _PORT_KINDS:
                if key in bus.model_fields_set and (needed := needed_port(key, port)):
                    self._problems.add(place / key, f"has an effect only on {needed}; remove it")

    def configs(self) -> dict[str, BusConfig]:
        return {
            name: BusConfig(
                name,
                bus.port,
                bus.baud,
                bus.format,
                bus.retries,
                rs485=bus.rs485,
                keep_open=bus.keep_open,
                lenient=bus.lenient,
            )
            for name, bus in self._tables.items()
        }

    def resolve(self, entry: DeviceEntry) -> DeviceConfig | None:
        """Return the device, completed from its bus if it has one. None means a problem."""
        common, adapter = entry.common, entry.instrument and entry.instrument.adapter
        if not isinstance(common, ModbusDeviceTable):
            return entry.config() if common and adapter else None
        if common.bus not in self._typed_names:
            remedy = names.suggest(common.bus, self._typed_names)
            if not self._typed_names:
                remedy = f"add a table [buses.{common.bus}] with its port"
            self._problems.add(entry.place / "bus", f"no bus is named {common.bus!r}; {remedy}")
        if not (isinstance(adapter, Adapter) and common.bus in self._tables):
            return None
        device = self._on_bus(entry, common, adapter)
        if common.enabled:
            self._enabled[common.bus].append((entry.place, device, adapter))
        return device

    def check_neighbours(self) -> None:
        """Report the enabled devices that cannot share their bus or their address."""
        for neighbours in self._enabled.values():
            places = {device.name: place for place, device, _ in neighbours}
            at_address: dict[int, dict[str, Adapter]] = defaultdict(dict)
            for place, device, adapter in neighbours:
                if adapter.listens and len(neighbours) > 1:
                    other = next(name for name in places if name != device.name)
                    message = "this device sends data without a request, so it needs its own bus"
                    self._problems.add(place / "bus", f"{message}; move {other} to another bus")
                if device.framing != "tcp":
                    at_address[device.address][device.name] = adapter
            for adapters in at_address.values():
                for name, other in _collisions(adapters) if len(adapters) > 1 else ():
                    message = f"{other} has this address on the same bus; give each its own address"
                    self._problems.add(places[name] / "address", message)

    def _on_bus(
        self, entry: DeviceEntry, common: ModbusDeviceTable, adapter: Adapter
    ) -> ModbusDeviceConfig:
        place, bus, add = entry.place, self._tables[common.bus], self._problems.add
        framing, on_tcp = common.framing or bus.framing, bus.port.startswith("tcp://")
        if on_tcp and framing == "ascii":
            add(place / "framing", "tcp:// is Modbus TCP; for ASCII use a socket:// port")
        elif not on_tcp and framing == "rtu" and not bus.format.startswith("8"):
            remedy = f'set format = "8{bus.format[1:]}" on the bus, or framing = "ascii"'
            add(place / "framing", f"RTU needs 8 data bits; {remedy}")
        if common.address not in (*adapter.addresses, *(_TCP_ADDRESSES if on_tcp else ())):
            span = f"{adapter.addresses[0]} to {adapter.addresses[-1]}"
            add(place / "address", f"must be {span} for the adapter {common.adapter}")
        if adapter.listens and not bus.keep_open:
            message = "this device sends data without a request, so its connection must stay open"
            add(place / "bus", f"{message}; remove keep_open from the bus")
        self.warnings += (
            warning(place, *each) for each in unused_device_keys(common, adapter, bus)
        )
        # A bus's timeout is for replies. It does not apply to data that comes without a request.
        bus_timeout = None if adapter.listens else bus.timeout
        return ModbusDeviceConfig(
            **vars(entry.config()),
            bus=common.bus,
            address=common.address,
            framing="tcp" if on_tcp else framing,
            timeout_seconds=common.timeout or bus_timeout or adapter.timeout_seconds,
            gap_seconds=needed_gap_seconds(adapter, framing) if common.gap is None else common.gap,
            settings_interval_seconds=common.settings_interval,
            allow_writes=frozenset(self._writes(place / "allow_writes", common, adapter)),
        )

    def _writes(self, place: Place, common: ModbusDeviceTable, adapter: Adapter) -> Iterator[str]:
        writable = [setting.name for setting in adapter.settings if setting.writable]
        clock = ["clock"] if adapter.clock else []
        for pattern in common.allow_writes:
            short = pattern[: 2 * names.MAX_NAME_LENGTH]
            matches = [name for name in writable if fnmatchcase(name, short)]
            if pattern in clock or matches:
                yield from clock if pattern in clock else matches
            elif any(setting.name == pattern for setting in adapter.settings):
                self._problems.add(place, f"the setting {pattern} is read-only; remove it")
            else:
                remedy = names.suggest(pattern, writable + clock)
                self._problems.add(place, f"{short!r} is not a writable setting; {remedy}")


def _collisions(adapters: Mapping[str, Adapter]) -> Iterator[tuple[str, str]]:
    """Yield each device that conflicts with another at the same address, and that other device.

    Devices with the same adapter may each read different registers of one instrument. If they read
    the same registers, the user has probably copied a table and not changed the address.
    """
    first = next(iter(adapters))
    readers: dict[Register | None, str] = {}
    for name, adapter in adapters.items():
        registers = (each for point in adapter.points for each in point.registers or (None,))
        others = {readers.setdefault(register, name) for register in registers} - {name}
        if others or type(adapter) is not type(adapters[first]):
            yield name, min(others, default=first)
