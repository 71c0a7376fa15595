"""Measures the cost of serving OPC UA at 3,000 points a second.

The collector, its server, the instruments and the client are four processes. Every value changes at
every poll. The lateness of a poll is the delay of its stored time after the device's one-second
schedule. That schedule is aligned with the device's least delayed poll.
"""

import asyncio
import itertools
import logging
import multiprocessing
import os
import socket
import struct
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import Client

from benchmarks.figures import Figure
from historian.store import Reader
from historian.testing import SimulatedLine, Simulator

BUSES, DEVICES_PER_BUS, POINTS_PER_DEVICE = 10, 5, 60
DEVICES = [f"d{bus}_{n}" for bus in range(BUSES) for n in range(1, DEVICES_PER_BUS + 1)]
NODES = [f"ns=2;s={device}.p{n}" for device in DEVICES for n in range(POINTS_PER_DEVICE)]
_GREEDY_TASKS = 4
_START_SECONDS = 120
_FIGURES = [
    ("notifications a second", "notifications_per_second", "{:,}", None),
    ("the server's share of a core", "server_cpu_percent", "{:.0f} %", None),
    ("the server's memory", "server_memory_mb", "{} MB", None),
    ("the collector's share of a core", "collector_cpu_percent", "{:.1f} %", None),
    ("polls missed", "polls_missed", "{}", 0),
    ("p99 lateness", "lateness_p99_ms", "{} ms", 100),
]


def run(folder, brief):
    for case in ["subscriber"] if brief else ["subscriber", "greedy"]:
        found = measure(folder / case, case == "greedy", 1 if brief else 10)
        for name, key, form, most in _FIGURES:
            yield Figure(f"OPC UA, 3,000 points, {case}: {name}", found[key], form, most=most)


def measure(folder, greedy, seconds):
    """Measure one run. A `greedy` client also reads every value and a history, without a pause."""
    folder.mkdir()
    with ExitStack() as stack:
        port = _free_port()
        lines = [stack.enter_context(_line()) for _ in range(BUSES)]
        path = folder / "historian.toml"
        path.write_text(_configuration([line.port for line in lines], port))
        command = [sys.executable, "-m", "historian", "run", "-c", path]
        collector = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(collector.terminate)
        _wait_for(lambda: all(len(line.requests) > 2 * DEVICES_PER_BUS for line in lines))
        spawn = multiprocessing.get_context("spawn")
        received = spawn.RawValue("q")
        client = spawn.Process(target=_client, args=[port, greedy, received])
        client.start()
        stack.callback(client.join)
        stack.callback(client.kill)
        _wait_for(lambda: received.value > 2 * len(NODES))
        processes = {"collector": collector.pid, "server": _child(collector.pid)}
        return _watch(processes, folder / "data", received, seconds)


def _watch(processes, store, received, seconds):
    before = {name: _cpu_seconds(pid) for name, pid in processes.items()}
    start_ms, received_before = int(time.time() * 1000), received.value
    time.sleep(seconds)
    figures = {"notifications_per_second": round((received.value - received_before) / seconds)}
    for name, pid in processes.items():
        figures[f"{name}_cpu_percent"] = round(
            100 * (_cpu_seconds(pid) - before[name]) / seconds, 1
        )
        figures[f"{name}_memory_mb"] = _memory_mb(pid)
    time.sleep(1)  # Wait until the last polls are stored.
    with Reader(store) as reader:
        span = start_ms, start_ms + 1000 * seconds
        times_ms = [[poll.time_ms for poll in reader.polls(each, (), *span)] for each in DEVICES]
    lateness_ms = sorted(itertools.chain.from_iterable(map(_lateness_ms, times_ms)))
    gaps_ms = (b - a for each in times_ms for a, b in itertools.pairwise(each))
    return figures | {
        "polls_missed": sum(max(0, round(gap / 1000) - 1) for gap in gaps_ms),
        "lateness_p99_ms": lateness_ms[len(lateness_ms) * 99 // 100],
    }


def _lateness_ms(times_ms):
    offsets_ms = [(each - times_ms[0] + 500) % 1000 for each in times_ms]
    return [each - min(offsets_ms) for each in offsets_ms]


class _Restless(Simulator):
    def read(self, table, start, count):
        now = self.clock() % 1000
        return struct.pack(f">{count // 2}f", *(now + n for n in range(count // 2)))


def _line():
    return SimulatedLine([_Restless(n) for n in range(1, DEVICES_PER_BUS + 1)], "tcp")


def _configuration(bus_ports, port):
    lines = ['site = "benchmark"', f"[opcua]\nlisten = {port}"]
    lines += [f'[buses.b{bus}]\nport = "{each}"' for bus, each in enumerate(bus_ports)]
    for device in DEVICES:
        bus, address = device[1:].split("_")
        lines.append(f'[devices.{device}]\nadapter = "modbus"\nbus = "b{bus}"')
        lines.append(f'address = {address}\ninterval = "1s"')
        for n in range(POINTS_PER_DEVICE):
            lines.append(f'points.p{n} = {{ register = {2 * n}, type = "float32", unit = "bar" }}')
    return "\n".join(lines)


def _client(port, greedy, received):
    class Counter:
        def datachange_notification(self, *_):
            received.value += 1

    async def pester(client, nodes):
        while True:
            await client.read_values(nodes)
            await nodes[0].read_raw_history(
                datetime.now(UTC) - timedelta(days=1), datetime.now(UTC)
            )

    async def subscribe():
        url = f"opc.tcp://127.0.0.1:{port}"
        async with Client(url, _START_SECONDS, _START_SECONDS) as client:
            nodes = [client.get_node(each) for each in NODES]
            subscription = await client.create_subscription(500, Counter())
            await subscription.subscribe_data_change(nodes)
            pests = [pester(client, nodes) for _ in range(_GREEDY_TASKS if greedy else 0)]
            await asyncio.gather(asyncio.Event().wait(), *pests)

    logging.disable(logging.WARNING)
    asyncio.run(subscribe())


def _wait_for(condition):
    deadline = time.monotonic() + _START_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the collector or the client did not get going")
        time.sleep(0.1)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _child(pid):
    return int("".join(file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")))


def _cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _memory_mb(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 10**6)
