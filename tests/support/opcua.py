"""A collector with its OPC UA server, and asyncua's client for it."""

import asyncio
import functools
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from asyncua import Client

from historian.config.load import load_config
from historian.sdk import Register
from historian.service import serving
from historian.testing import RegisterSimulator, SimulatedLine

LOGIN = 'username = "scada"\npassword = "sésame"'
FLOW, LEVEL = Register(0, "float32"), Register(2)
PLANT = """\
site = "north"
[opcua]
listen = 0
{opcua}
[buses.line1]
port = "{port}"
[devices.meter]
adapter = "modbus"
bus = "line1"
address = 1
label = "Main <meter>"
interval = "100ms"
[devices.meter.points.flow]
register = 0
type = "float32"
unit = "m3/h"
description = "Flow to the town"
[devices.meter.points.level]
register = 2
invalid = [0xFFFF]
high = 100
severity = "critical"
"""


@contextmanager
def instrument(folder, opcua=""):
    """A simulated meter, and the file that collects it."""
    meter = RegisterSimulator()
    meter.put(FLOW, 12.5)
    meter.put(LEVEL, 7)
    with SimulatedLine([meter], "tcp") as line:
        path = folder / "historian.toml"
        path.write_text(PLANT.format(port=line.port, opcua=opcua))
        yield SimpleNamespace(meter=meter, line=line, path=path)


@contextmanager
def served(folder, opcua=""):
    with instrument(folder, opcua) as plant, serving(load_config(plant.path)) as collector:
        plant.collector, plant.url = collector, collector.addresses["opcua"]
        yield plant


def client(plant):
    """It waits long, as the server may still be starting."""
    return Client(plant.url, timeout=60, watchdog_intervall=60)


def server_ids(parent_id):
    """The OPC UA servers among a process's children."""
    listed = Path(f"/proc/{parent_id}/task").glob("*/children")
    children = [int(each) for file in listed for each in file.read_text().split()]
    return [each for each in children if b"opcua" in Path(f"/proc/{each}/cmdline").read_bytes()]


def in_loop(test):
    """Lets pytest run a coroutine."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run


async def reads(node, value=None, status="Good"):
    """Wait until a node has this value and status, and return its DataValue."""
    deadline = time.monotonic() + 60
    while True:
        found = await node.read_data_value(raise_on_bad_status=False)
        if (found.Value.Value, found.StatusCode.name) == (value, status):
            return found
        assert time.monotonic() < deadline, found
        await asyncio.sleep(0.02)


class Inbox:
    """A subscription's handler."""

    def __init__(self):
        self._queue = asyncio.Queue()

    def datachange_notification(self, node, value, data):
        self._queue.put_nowait((value, data.monitored_item.Value.StatusCode.name))

    def event_notification(self, event):
        self._queue.put_nowait(event)

    async def next(self):
        return await asyncio.wait_for(self._queue.get(), 60)
