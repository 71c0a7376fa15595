"""Measures how much heavy use of the live page delays the polls.

A collector polls 1,000 devices every 5 s, and holds 6 hours of one-second history. Periods without
viewers alternate with periods in which 16 clients request the most expensive pages without a pause.
The lateness of a poll is its delay after the device's schedule. Only the first device of each bus
is counted, because the others also wait for the devices before them.
"""

import http.client
import multiprocessing
import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from statistics import median
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.rig import collector
from historian.model.batch import Changes
from historian.model.samples import Column, Layout, Poll
from historian.store import Reader, Store
from historian.testing import SimulatedLine, Simulator
from tests.support.waiting import free_port

CLIENTS = 16


class _Size(NamedTuple):
    buses: int = 50
    devices_per_bus: int = 20
    interval_ms: int = 5000
    history_seconds: int = 6 * 3600
    rounds: int = 2
    spell_seconds: int = 10


def run(folder, brief):
    size = _Size(2, 2, 200, 600, 1, 3) if brief else _Size()
    spans, cpu_seconds, answers = defaultdict(list), defaultdict(float), []
    with ExitStack() as stack:
        process, port = _start(stack, folder, size)
        pool = stack.enter_context(multiprocessing.get_context("spawn").Pool(1))
        for clients in (0, CLIENTS) * size.rounds:
            before, start = process.cpu_seconds(), time.time()
            if clients:
                answers += pool.apply(_crowd, (port, size.spell_seconds))
            else:
                time.sleep(size.spell_seconds)
            spans[clients].append((start * 1000, time.time() * 1000))
            cpu_seconds[clients] += process.cpu_seconds() - before
    for clients, spells in spans.items():
        case = f"1,000 devices, {clients or 'no'} greedy viewers"
        with Reader(folder / "data") as reader:
            late_ms, missed = _lateness(reader, spells, size)
        cpu_percent = 1e5 * cpu_seconds[clients] / sum(end - start for start, end in spells)
        yield Figure(f"{case}: median lateness", median(late_ms), "{:.0f} ms")
        yield Figure(f"{case}: p99 lateness", late_ms[len(late_ms) * 99 // 100], "{:.0f} ms")
        yield Figure(f"{case}: polls missed", missed, "{}")
        yield Figure(f"{case}: CPU", cpu_percent, "{:.0f} %")
    overview = median(taken for path, taken in answers if path == "/")
    yield Figure(f"{case}: median wait for the overview", overview, "{:.1f} s")


class _Zeros(Simulator):
    def read(self, table, start, count):
        return bytes(2 * count)


def _start(stack, folder, size):
    port = free_port()
    text = [f'site = "benchmark"\n[web]\nlisten = {port}']
    for bus in range(size.buses):
        addresses = range(1, size.devices_per_bus + 1)
        line = stack.enter_context(SimulatedLine(map(_Zeros, addresses), "tcp"))
        text.append(f'[buses.b{bus}]\nport = "{line.port}"')
        text += [
            f'[devices.d{bus}_{n}]\nadapter = "modbus"\nbus = "b{bus}"\naddress = {n}\n'
            f'interval = "{size.interval_ms}ms"\npoints.p0.register = 0\n'
            "points.total = { register = 1, counter = true }"
            for n in addresses
        ]
    (folder / "historian.toml").write_text("\n".join(text))
    _write_history(folder / "data", size.history_seconds)
    process = stack.enter_context(collector(folder / "historian.toml"))
    process.wait_until(lambda: len(line.requests) > size.devices_per_bus)
    return process, port


def _write_history(folder, seconds):
    layout = Layout("d0_2", "modbus", tuple(Column(f"p{n}") for n in range(30)))
    times = range(int(time.time()) - seconds, int(time.time()))
    polls = [Poll(layout, at * 1000, [float(at % 977 + n) for n in range(30)]) for at in times]
    with Store(folder) as store:
        store.commit(Changes(polls))
        while store.maintain():
            pass


def _crowd(port, seconds):
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(_pester, port, time.time() + seconds, n) for n in range(CLIENTS)]
        return [answer for client in clients for answer in client.result()]


def _pester(port, until, seed):
    chance, answers = random.Random(seed), []
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        while (start := time.time()) < until:
            end_ms = int(start * 1000) - chance.randrange(60_000, 600_000)
            window = f"from={end_ms - 6 * 3_600_000}&to={end_ms}"
            pages = ["/", "/metrics", "/ui/health", "/ui/consumption/d0_2/total.csv?per=month"]
            path = chance.choice([*pages, f"/ui/trend-data?point=d0_2.p0&{window}"])
            with suppress(ConnectionError):
                connection.request("GET", path)
                with connection.getresponse() as reply:
                    reply.read()
                answers.append((path, time.time() - start))
    return answers


def _lateness(reader, spans, size):
    late_ms, missed = [], 0
    for bus in range(size.buses):
        times_ms = [poll.time_ms for poll in reader.polls(f"d{bus}_1")][1:]
        offsets_ms = [
            (at - times_ms[0] + size.interval_ms // 2) % size.interval_ms for at in times_ms
        ]
        for at, before, offset in zip(times_ms[1:], times_ms, offsets_ms[1:], strict=False):
            if any(start <= at < end for start, end in spans):
                late_ms.append(offset - min(offsets_ms))
                missed += max(round((at - before) / size.interval_ms) - 1, 0)
    return sorted(late_ms), missed
