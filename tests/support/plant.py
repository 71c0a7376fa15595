"""A real collector on a simulated line, with as little configuration as a test needs."""

from contextlib import contextmanager

from historian.config.load import load_config
from historian.sdk import Register
from historian.service import serving
from historian.store import Reader
from historian.testing import RegisterSimulator
from tests.support.waiting import wait_until


def meter(address=1, words=None, **options):
    """A simulator with these 16-bit holding registers; by default register 0 holds 42."""
    simulator = RegisterSimulator(address, **options)
    for register, raw in (words or {0: 42}).items():
        simulator.put(Register(register), raw, writable=True)
    return simulator


def device_table(name, address=1, more="", bus="line1", interval="50ms"):
    """A `modbus` device whose point `level` is register 0."""
    return (
        f'[devices.{name}]\nadapter = "modbus"\nbus = "{bus}"\naddress = {address}\n'
        f'interval = "{interval}"\n{more}\n[devices.{name}.points.level]\nregister = 0\n'
    )


def write_config(folder, port, *tables, bus='timeout = "500ms"'):
    path = folder / "historian.toml"
    head = f'site = "plant"\n[buses.line1]\nport = "{port}"\n{bus}\n'
    path.write_text("\n".join([head, *(tables or [device_table("tank")])]), "utf-8")
    return path


@contextmanager
def collecting(path):
    with serving(load_config(path)) as collector:
        yield collector


def samples(folder, device=None, *points):
    with Reader(folder / "data") as reader:
        return list(reader.samples(device, points))


def events(folder, kind=None, device=None):
    with Reader(folder / "data") as reader:
        return list(reader.events(device, kind))


def wait_for_more(folder, device, count=1):
    """Wait until `count` more good samples of the device are stored."""

    def good():
        return sum(sample.quality == "good" for sample in samples(folder, device))

    wanted = good() + count
    wait_until(lambda: good() >= wanted, f"samples of {device}")


def wait_for_polls(line, count):
    """Wait until the line has seen `count` more requests."""
    wanted = len(line.requests) + count
    wait_until(lambda: len(line.requests) >= wanted, "more requests")
