"""Runs one simulated instrument for each installed adapter, each on its own line."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from historian import host
from historian.config import plugins, toml_text
from historian.config.estimate import estimate_buses
from historian.config.load import parse_config
from historian.demo import station
from historian.model.errors import Failure, UsageError
from historian.testing import SimulatedLine, Simulator
from historian.testing.example import Example, NoExample

_MARKER = ".made-by-historian-demo"
_TCP_EVERY = 3
_INTERVALS = ("1s", "2s", "5s", "10s")
_MAX_LOAD = 0.5


@dataclass(frozen=True)
class DemoInstrument:
    name: str
    example: Example
    more_tables: str = ""
    """The tables of devices that have no bus, and that use this instrument."""

    @cached_property
    def simulator(self) -> Simulator:
        """The simulator that the collector polls."""
        return self.example.simulator()


def installed_instruments(warn: Callable[[str], None]) -> list[DemoInstrument]:
    """Return an instrument for each adapter that has a simulator. Warn about a broken plugin."""
    instruments: list[DemoInstrument] = []
    for adapter_name in plugins.adapter_names():
        try:
            adapter = plugins.load_adapter(adapter_name)
            if not adapter.simulator:
                continue
            example = Example.of(adapter)
        except (plugins.BrokenPlugin, NoExample) as error:
            warn(f"Left out {adapter_name}: {error}.")
            continue
        taken = example.name in (*station.DEVICES, *(each.name for each in instruments))
        name = f"{example.name}-{adapter_name}" if taken else example.name
        instruments.append(DemoInstrument(name, example))
    if not instruments:
        raise Failure("No installed adapter has a simulator. Reinstall field-historian.")
    return instruments


def with_station(
    instruments: list[DemoInstrument], warn: Callable[[str], None]
) -> list[DemoInstrument]:
    """Add the calculated points and their meters, unless an adapter that they need is missing."""
    check, zones = station.meters()
    extended = [
        *instruments,
        DemoInstrument(check.name, check),
        DemoInstrument(zones.name, zones, station.TABLES),
    ]
    parts = ['site = "demo"']
    for each in extended:
        parts.append(toml_text.table(f"buses.{each.name}", {"port": f"/dev/{each.name}"}))
        parts += [each.example.toml(each.name, bus=each.name), each.more_tables]
    try:
        is_usable = not parse_config("\n".join(parts), Path.cwd()).broken_devices
    except Failure:
        is_usable = False
    if not is_usable:
        warn("Left out the calculated points: an adapter that they need is missing or replaced.")
    return extended if is_usable else instruments


@contextmanager
def own_folder(folder: Path) -> Iterator[None]:
    """Lock a folder that is new, empty or from an earlier demo. Refuse any other folder."""
    marker = folder / _MARKER
    if not os.path.lexists(folder):
        host.make_folders(folder)
    elif not (marker.is_file() or (folder.is_dir() and not any(folder.iterdir()))):
        raise UsageError(
            f"{folder} is in use for something else. Give --dir a new or empty folder."
        )
    lock = host.try_lock(marker)
    if lock is None:
        raise Failure(
            f"A demo is already running in {folder}. Stop it, or give --dir another folder."
        )
    try:
        yield
    finally:
        os.close(lock)


@contextmanager
def running_plant(
    instruments: list[DemoInstrument], folder: Path, influx_url: str | None, web: str = ""
) -> Iterator[str]:
    """Serve the instruments, and yield the configuration that collects them from `folder`.

    `web` is the text that follows the heading [web].
    """
    parts = ['# Each `historian demo` overwrites this file.\nsite = "demo"\n', f"[web]\n{web}"]
    if influx_url:
        parts.append(_influx_table(influx_url))
    host.make_folders(folder / "ports")
    with ExitStack() as stack:
        for number, instrument in enumerate(instruments, 1):
            bus, simulator = f"line{number}", instrument.simulator
            serial_only = simulator.framing == "ascii" or simulator.unasked_seconds
            if number % _TCP_EVERY or serial_only:
                # Use a link, so that the file never names a terminal that another program has taken
                # since.
                stack.enter_context(SimulatedLine([simulator], link=folder / "ports" / bus))
                port = f"./ports/{bus}"
            else:
                port = stack.enter_context(SimulatedLine([simulator], "tcp")).port
            parts.append(_bus_and_device(instrument, bus, port, folder))
        parts += filter(None, (each.more_tables for each in instruments))
        yield "\n".join(parts)


def _bus_and_device(instrument: DemoInstrument, bus: str, port: str, folder: Path) -> str:
    """Return an instrument's bus and device tables.

    The interval is the shortest that leaves half of the bus's time for reading the settings.
    """
    for interval in _INTERVALS:
        device = instrument.example.toml(instrument.name, bus=bus, interval=interval)
        text = f"{instrument.example.bus_toml(bus, port)}\n{device}"
        if estimate_buses(parse_config(f'site = "demo"\n{text}', folder))[bus].load <= _MAX_LOAD:
            break
    return text


def _influx_table(url: str) -> str:
    """Return the output's table. It names the variables that are set, and holds no credentials."""
    if "@" in url or "?" in url:
        os.environ["INFLUX_URL"], url = url, "${INFLUX_URL}"
    keys = {"type": "influxdb", "url": url, "bucket": "historian"}
    for key in ("org", "token", "username", "password"):
        if os.environ.get(variable := f"INFLUX_{key.upper()}"):
            keys[key] = f"${{{variable}}}"
    return toml_text.table("outputs.influx", keys)
