"""Reads the configuration file into a `Config`. It opens no port and writes nothing.

A mistake in the file is a UsageError that lists every problem found. A plugin that is installed
but broken is not a mistake in the file: its devices or outputs are set aside, and the rest runs.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from historian.config import addresses, document, plugins, schema, validation
from historian.config.devices import DeviceReader, crashed, read_options
from historian.config.model import (
    BusConfig,
    Config,
    DeviceConfig,
    ListenerConfig,
    OutputConfig,
    StorageConfig,
)
from historian.config.problems import Place, Problems, SourceText
from historian.model import names
from historian.model.errors import UsageError
from historian.model.textfile import read_text
from historian.sdk import Adapter, Register

MAX_TABLES = {"devices": 10_000, "buses": 10_000, "outputs": 100}
LISTENER_PORTS = {"web": 8470, "opcua": 4840}


def load_config(path: Path | str, *, storage_only: bool = False) -> Config:
    """Read and check a file.

    `storage_only` is for commands that neither forward nor listen, and so should work in a shell
    that lacks the service's secrets. It leaves out `outputs`, `web` and `opcua`, and counts a
    device as broken if it or its bus needs a variable that is not set.
    """
    path = Path(path)
    if not os.path.lexists(path):
        raise UsageError(f"{path} does not exist; `historian init` writes one, -c names another")
    text = read_text(path, document.MAX_FILE_BYTES)
    return _Loader(SourceText(str(path), text), path.absolute()).load(storage_only)


def parse_config(text: str, folder: Path, *, storage_only: bool = False) -> Config:
    """Like `load_config`, as if `text` were the file `historian.toml` in `folder`."""
    source = SourceText("historian.toml", text)
    return _Loader(source, folder.absolute() / source.name).load(storage_only)


class _Loader:
    def __init__(self, source: SourceText, path: Path) -> None:
        self._top, self._path = Place(source), path
        self._tables = document.parse_toml(source)
        self._problems = Problems()
        self._set_aside: dict[Place, str] = {}
        self._broken_devices: dict[str, str] = {}
        self._broken_outputs: dict[str, str] = {}
        self._disabled: set[str] = set()

    def load(self, storage_only: bool) -> Config:
        self._expand(storage_only)
        top = self._validate(schema.FileTable, self._top, self._tables)
        storage = self._validate(schema.StorageTable, *self._table("storage"))
        buses = self._buses()
        devices = self._devices(buses)
        outputs = self._outputs(top.site if top else "site")
        web, opcua = self._listener("web"), self._listener("opcua")
        if web and opcua and web.port == opcua.port != 0 and web.host == opcua.host:
            self._problems.add(self._top / "opcua" / "listen", "[web] has this port; use another")
        self._problems.raise_any()
        assert top and storage
        folder = self._path.parent / os.path.expanduser(storage.path)  # noqa: PTH111
        return Config(
            path=self._path,
            site=top.site,
            storage=StorageConfig(folder, storage.keep, storage.max_size),
            buses={
                name: BusConfig(name, bus.port, bus.baud, bus.format, bus.retries)
                for name, bus in buses.items()
            },
            devices={name: replace(each, timezone=top.timezone) for name, each in devices.items()},
            outputs=outputs,
            timezone=top.timezone,
            day_starts=top.day_starts,
            web=web,
            opcua=opcua,
            disabled=frozenset(self._disabled),
            broken_devices=self._broken_devices,
            broken_outputs=self._broken_outputs,
        )

    def _expand(self, storage_only: bool) -> None:
        for key, limit in MAX_TABLES.items():
            if len(self._table(key)[1]) > limit:
                raise UsageError(f"{self._top / key}: past the limit of {limit:,} {key}")
        for key in ("outputs", *LISTENER_PORTS) if storage_only else ():
            self._tables.pop(key, None)
        for place, message in document.expand(self._top.source, self._tables, os.environ).items():
            if storage_only and len(place.path) > 2 and place.path[0] in ("buses", "devices"):
                self._set_aside[Place(place.source, place.section)] = f"{place}: {message}"
            else:
                self._problems.add(place, message)

    def _validate(
        self, model: type[validation.Model], place: Place, table: Mapping[str, Any]
    ) -> validation.Model | None:
        return validation.validate(model, table, validation.within(place), self._problems)

    def _table(self, key: str) -> tuple[Place, dict[str, Any]]:
        """A top-level table. If it is something else, `FileTable` reports that."""
        table = self._tables.get(key)
        return self._top / key, table if isinstance(table, dict) else {}

    def _named(self, key: str) -> Iterator[tuple[str, Place, dict[str, Any]]]:
        place, tables = self._table(key)
        for name, table in tables.items():
            if isinstance(table, dict):
                if fault := names.key_fault(name):
                    self._problems.add(place / name, fault)
                yield name, place / name, table

    def _buses(self) -> dict[str, schema.BusTable]:
        buses: dict[str, schema.BusTable] = {}
        owners: dict[str, str] = {}
        for name, place, table in self._named("buses"):
            if place in self._set_aside:
                continue
            if bus := self._validate(schema.BusTable, place, table):
                port = addresses.anchor_port(bus.port, self._path.parent)
                buses[name] = bus.model_copy(update={"port": port})
                owner = owners.setdefault(addresses.port_identity(port), name)
                # Modbus TCP keeps connections apart; on any other port two masters would collide.
                if owner != name and not port.startswith("tcp://"):
                    remedy = "put the devices of one line on one bus"
                    self._problems.add(place / "port", f"bus {owner} has this port; {remedy}")
        return buses

    def _devices(self, buses: Mapping[str, schema.BusTable]) -> dict[str, DeviceConfig]:
        reader = DeviceReader(self._path.parent, self._problems)
        bus_place, bus_names = self._table("buses")
        loaded: list[tuple[DeviceConfig, Adapter]] = []
        for name, place, table in self._named("devices"):
            unset = self._set_aside.get(place) or self._set_aside.get(
                bus_place / str(table.get("bus"))
            )
            if unset:
                self._broken_devices[name] = unset
                continue
            common, instrument = reader.common(place, table), None
            try:
                instrument = reader.instrument(place, table)
            except plugins.BrokenPlugin as error:
                self._broken_devices[name] = place.hide_secrets(str(error))
            if common and common.bus not in bus_names:
                remedy = names.suggest(common.bus, bus_names)
                self._problems.add(place / "bus", f"no bus is named {common.bus!r}; {remedy}")
            if common and not common.enabled:
                self._disabled.add(name)
                self._broken_devices.pop(name, None)
            if common and instrument and common.bus in buses:
                device = reader.resolve(place, common, instrument, buses[common.bus])
                if common.enabled:
                    loaded.append((device, instrument.adapter))
        self._check_neighbours(loaded)
        return {device.name: device for device, _ in loaded}

    def _check_neighbours(self, loaded: list[tuple[DeviceConfig, Adapter]]) -> None:
        on_bus: dict[str, list[str]] = {}
        at_address: dict[tuple[str, int], dict[str, Adapter]] = {}
        for device, _ in loaded:
            on_bus.setdefault(device.bus, []).append(device.name)
        for device, adapter in loaded:
            place = self._top / "devices" / device.name
            if adapter.listens and len(on_bus[device.bus]) > 1:
                other = next(name for name in on_bus[device.bus] if name != device.name)
                message = f"this device talks unasked and needs a bus of its own; move {other}"
                self._problems.add(place / "bus", message)
            if device.framing != "tcp":
                at_address.setdefault((device.bus, device.address), {})[device.name] = adapter
        for sharers in at_address.values():
            for name, rival in _collisions(sharers) if len(sharers) > 1 else ():
                message = f"{rival} has this address on the same bus; give each its own"
                self._problems.add(self._top / "devices" / name / "address", message)

    def _outputs(self, site: str) -> dict[str, OutputConfig]:
        outputs = {}
        for name, place, table in self._named("outputs"):
            try:
                if output := self._output(site, place, table):
                    outputs[name] = output
            except plugins.UnknownPlugin as error:
                self._problems.add(place / "type", str(error))
            except plugins.BrokenPlugin as error:
                self._broken_outputs[name] = place.hide_secrets(str(error))
        return outputs

    def _output(self, site: str, place: Place, table: dict[str, Any]) -> OutputConfig | None:
        shared, own = validation.split(table, schema.OutputTable)
        common = self._validate(schema.OutputTable, place, shared)
        if common is None:
            return None
        kind = plugins.load_output(common.type)
        validation.anchor_paths(kind.options_model, own, self._path.parent)
        locate = validation.within(place)
        options = read_options(kind.options_model, own, locate, self._problems, lambda path: ())
        if options is None:
            return None
        try:
            kind(site, options).close()
        except ValueError as error:
            self._problems.add(place, str(error))
        except plugins.PLUGIN_FAILURES as error:
            raise crashed(error) from None
        return OutputConfig(str(place.path[-1]), kind, options)

    def _listener(self, key: str) -> ListenerConfig | None:
        place, keys = self._table(key)
        table = self._validate(schema.ListenerTable, place, keys) if key in self._tables else None
        if table is None:
            return None
        (host, port), password = table.listen, table.password.get_secret_value()
        if bool(table.username) != bool(password):
            lacking = "password" if table.username else "username"
            self._problems.add(place / lacking, "missing; username and password go together")
        elif not password and not addresses.is_loopback(host):
            message = "others can reach this address; add username and password, or use 127.0.0.1"
            self._problems.add(place / "listen", message)
        port = LISTENER_PORTS[key] if port is None else port
        return ListenerConfig(host, port, table.username, password)


def _collisions(sharers: Mapping[str, Adapter]) -> Iterator[tuple[str, str]]:
    """Devices may split one unit's registers. Reading the same ones is a copied table's slip."""
    first = next(iter(sharers))
    readers: dict[Register | None, str] = {}
    for name, adapter in sharers.items():
        rivals = {readers.setdefault(point.register, name) for point in adapter.points} - {name}
        if rivals or type(adapter) is not type(sharers[first]):
            yield name, min(rivals, default=first)
