"""What greedy viewers of the live page cost the polling: `python -m benchmarks.viewers`.

A collector polls 1,000 devices every 5 s, and holds 6 hours of one-second history. Spells without
viewers alternate with spells in which 16 clients ask for the costliest pages without a pause. A
poll's lateness is how far it lies behind its device's grid; only each bus's first device counts,
since the others also wait for their turn.
"""

import http.client
import json
import multiprocessing
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from historian.model.batch import Changes
from historian.model.samples import Column, Layout, Poll
from historian.store import Reader, Store
from historian.testing import SimulatedLine, Simulator

BUSES, DEVICES_PER_BUS, INTERVAL_MS, CLIENTS = 50, 20, 5000, 16
_HISTORY_SECONDS = 6 * 3600


def run(brief=False):
    """The figures of each case, by its name."""
    rounds, seconds = (1, 6) if brief else (3, 15)
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        folder = Path(temporary)
        pid, port = _start(stack, folder)
        spans, cpu_seconds, answers = defaultdict(list), defaultdict(float), []
        pool = stack.enter_context(multiprocessing.get_context("spawn").Pool(1))
        for case in ("alone", "greedy") * rounds:
            before, start = _cpu_seconds(pid), time.time()
            if case == "greedy":
                answers += pool.apply(_crowd, (port, seconds))
            else:
                time.sleep(seconds)
            spans[case].append((start * 1000, time.time() * 1000))
            cpu_seconds[case] += _cpu_seconds(pid) - before
        with Reader(folder / "data") as reader:
            figures = {case: _lateness(reader, spans[case]) for case in spans}
    for case, each in spans.items():
        spent_ms = sum(end - start for start, end in each)
        figures[case]["cpu_percent"] = round(1e5 * cpu_seconds[case] / spent_ms, 1)
    live = sorted(taken for path, _, taken in answers if path == "/")
    figures["greedy"] |= {
        "answered": sum(status == 200 for _, status, _ in answers),
        "put_off": sum(status != 200 for _, status, _ in answers),
        "overview_median_seconds": round(live[len(live) // 2], 2),
    }
    return figures


class _Zeros(Simulator):
    def read(self, table, start, count):
        return bytes(2 * count)


def _start(stack, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    text = [f'site = "benchmark"\n[web]\nlisten = {port}']
    for bus in range(BUSES):
        addresses = range(1, DEVICES_PER_BUS + 1)
        line = stack.enter_context(SimulatedLine(map(_Zeros, addresses), "tcp"))
        text.append(f'[buses.b{bus}]\nport = "{line.port}"')
        text += [
            f'[devices.d{bus}_{n}]\nadapter = "modbus"\nbus = "b{bus}"\naddress = {n}\n'
            f'interval = "{INTERVAL_MS}ms"\npoints.p0.register = 0\n'
            "points.total = { register = 1, counter = true }"
            for n in addresses
        ]
    (folder / "historian.toml").write_text("\n".join(text))
    _write_history(folder / "data")
    command = [sys.executable, "-m", "historian", "run"]
    collector = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE))
    stack.callback(collector.terminate)
    next(line for line in collector.stderr if b"Collecting from" in line)
    time.sleep(INTERVAL_MS / 1000)
    return collector.pid, port


def _write_history(folder):
    layout = Layout("d0_2", "modbus", tuple(Column(f"p{n}") for n in range(30)))
    times = range(int(time.time()) - _HISTORY_SECONDS, int(time.time()))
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
            uncached = f"range=6h&end={int(start * 1000) - chance.randrange(60_000, 600_000)}"
            pages = ["/", "/metrics", "/ui/health", "/ui/consumption/d0_2/total.csv?by=month"]
            path = chance.choice([*pages, f"/ui/part/trend/d0_2/p0?{uncached}"])
            with suppress(ConnectionError):
                connection.request("GET", path)
                with connection.getresponse() as reply:
                    reply.read()
                answers.append((path, reply.status, time.time() - start))
    return answers


def _lateness(reader, spans):
    late_ms, missed = [], 0
    for bus in range(BUSES):
        times_ms = [poll.time_ms for poll in reader.polls(f"d{bus}_1")][1:]
        offsets_ms = [(at - times_ms[0] + INTERVAL_MS // 2) % INTERVAL_MS for at in times_ms]
        for at, before, offset in zip(times_ms[1:], times_ms, offsets_ms[1:], strict=False):
            if any(start <= at < end for start, end in spans):
                late_ms.append(offset - min(offsets_ms))
                missed += max(round((at - before) / INTERVAL_MS) - 1, 0)
    late_ms.sort()
    ranks = {"median": len(late_ms) // 2, "p99": len(late_ms) * 99 // 100, "max": -1}
    figures = {f"lateness_{name}_ms": late_ms[rank] for name, rank in ranks.items()}
    return {"polls": len(late_ms), "polls_missed": missed, **figures}


def _cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    print(json.dumps(run("--brief" in sys.argv), indent=2))
