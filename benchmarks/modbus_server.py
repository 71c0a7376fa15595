"""Measures how fast the Modbus server answers, and whether its clients delay the polls.

A collector polls 100 devices at 1 Hz, and compacts its store during the first case. A client reads
60 floats of 60 devices in one request, in turn from the collector and from pymodbus's server. In
the second case, 8 other clients also send that request without a pause.
"""

import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing import get_context
from statistics import median

from benchmarks import stores
from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, lateness_p99_ms, peer, skipped_polls, write_config
from historian.model.clock import SYSTEM_CLOCK
from historian.store.compaction import POLLS_PER_LAYOUT
from tests.support.waiting import free_port

GREEDY_CLIENTS = 8
_PAUSE_SECONDS = 0.003


def run(folder, brief):
    buses, units, values, seconds = (1, 2, 2, 1) if brief else (10, 10, 60, 30)
    rounds = 1 if brief else POLLS_PER_LAYOUT - seconds // 2
    stores.fill(folder / "data", stores.polls(buses, units, rounds), upkeep=False)
    request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 2 * values)
    with ExitStack() as stack:
        gateways = stack.enter_context(simulated(TcpGateways, buses))
        crowd = stack.enter_context(get_context("spawn").Pool(1))
        config, ports = write_config(folder, gateways.ports(), units, "1s"), [free_port()]
        config.write_text(config.read_text() + _section(ports[0], units, values))
        process = stack.enter_context(collector(config))
        process.wait_until(lambda: _answers(ports[0], request))
        ports.append(free_port())
        other = stack.enter_context(peer("modbus_server", ports[1], 2 * values))
        other.wait_until(lambda: _answers(ports[1], request))
        for greedy in 0, GREEDY_CLIENTS:
            start_ms, cpu_seconds = SYSTEM_CLOCK.now_ms(), process.cpu_seconds()
            answered = crowd.apply_async(_crowd, (ports[0], request, greedy, seconds))
            ours, theirs = _reply_times_ms(ports, request, seconds)
            percent = 100 * (process.cpu_seconds() - cpu_seconds) / seconds
            case = f"Modbus server, 100 devices at 1 Hz, {greedy or 'no'} greedy clients"
            if greedy:
                yield Figure(f"{case}: their replies a second", answered.get() / seconds, "{:,.0f}")
            for name, of in ("median", median), ("p99", _p99), ("longest", max):
                pymodbus = "" if greedy else f"pymodbus {of(theirs):.2f} ms"
                most = 10 if of is _p99 and not greedy else None
                yield Figure(f"{case}: {name} reply", of(ours), "{:.2f} ms", pymodbus, most=most)
            yield Figure(f"{case}: polls skipped", skipped_polls(config), "{}", most=0)
            late_ms = lateness_p99_ms(config, start_ms)
            yield Figure(f"{case}: p99 lateness", late_ms, "{} ms", most=100)
            yield Figure(f"{case}: share of a core", percent, "{:.1f} %")


def _section(port, units, values):
    return f"\n[modbus_server]\nlisten = {port}\n" + "\n".join(
        f'registers.{2 * n} = {{ point = "b{n // units}_{n % units + 1}.p0", type = "float32" }}'
        for n in range(values)
    )


def _p99(times):
    return sorted(times)[len(times) * 99 // 100]


def _connect(port):
    link = socket.create_connection(("127.0.0.1", port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def _has_values(link, request):
    link.sendall(request)
    return len(link.recv(4096)) == 9 + 2 * request[-1]


def _answers(port, request):
    with suppress(ConnectionRefusedError), _connect(port) as link:
        return _has_values(link, request)


def _reply_times_ms(ports, request, seconds):
    with ExitStack() as stack:
        times = {stack.enter_context(_connect(port)): [] for port in ports}
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            for link, taken in times.items():
                time.sleep(_PAUSE_SECONDS)
                begun_at = time.perf_counter()
                if not _has_values(link, request):
                    raise RuntimeError("A server answered without the values.")
                taken.append(1000 * (time.perf_counter() - begun_at))
    return times.values()


def _crowd(port, request, clients, seconds):
    def ask_without_pause(_):
        replies, until = 0, time.monotonic() + seconds
        with _connect(port) as link:
            while time.monotonic() < until:
                replies += _has_values(link, request)
        return replies

    with ThreadPoolExecutor(GREEDY_CLIENTS) as pool:
        return sum(pool.map(ask_without_pause, range(clients)))
