"""Measures long answers of the HTTP API: their time, their memory, and the delay of the polls.

A collector polls 100 devices every second, and holds ten million older values. The peer is
`historian query`, which writes the same rows to a file. The first request starts the reader
process, and is measured separately.
"""

import http.client
import multiprocessing
import time
from contextlib import ExitStack, closing
from datetime import UTC

from benchmarks import stores
from benchmarks.figures import Figure
from benchmarks.rig import collector, command_seconds, lateness_p99_ms, skipped_polls, write_config
from benchmarks.signals import FLOATS
from historian.model.clock import SYSTEM_CLOCK
from historian.model.times import format_time
from historian.testing import SimulatedLine, Simulator
from tests.support.waiting import free_port

CLIENTS = 4


class Zeros(Simulator):
    def read(self, table, start, count):
        return bytes(2 * count)


def run(folder, brief):
    values, buses, units, seconds = (10_000, 1, 2, 3) if brief else (1_000_000, 10, 10, 15)
    rounds, port = -(-values // FLOATS), free_port()
    start_ms = (SYSTEM_CLOCK.now_ms() // 1000 - 10 * rounds - 60) * 1000
    history = stores.polls(1, 1, 10 * rounds, "old", start_ms=start_ms)
    stores.fill(folder / "data", history, upkeep=True)
    end = format_time(start_ms + 1000 * rounds, UTC)
    everything = "samples?device=old0_1"
    tenth = f"{everything}&to={end}"
    with ExitStack() as stack:
        lines = [SimulatedLine(map(Zeros, range(1, units + 1)), "tcp") for _ in range(buses)]
        config = write_config(folder, [stack.enter_context(n).port for n in lines], units, "1s")
        config.write_text(f"{config.read_text()}\n[web]\nlisten = {port}")
        # The clients have their own processes, so that they do not delay the simulated devices.
        pool = stack.enter_context(multiprocessing.get_context("spawn").Pool(CLIENTS))
        process = stack.enter_context(collector(config))
        process.wait_until(lambda: len(lines[-1].requests) > 2 * units)

        quiet_ms = SYSTEM_CLOCK.now_ms()
        time.sleep(seconds)
        quiet = f"without clients: {lateness_p99_ms(config, quiet_ms)} ms"

        first = pool.apply(_download, (port, "events"))
        yield Figure("API: the first request, which starts a reader", first, "{:.1f} s")
        command = command_seconds(
            "query", "old0_1", "--to", end, "--file", folder / "a.csv", "-c", config
        )
        for format, peer in (("csv", f"`query --file`: {command:.1f} s"), ("json", "")):
            taken = pool.apply(_download, (port, f"{tenth}&format={format}"))
            yield Figure(f"API: a million values as {format}", taken, "{:.1f} s", peer, most=5)

        before = process.peak_megabytes() + process.children_peak_megabytes()
        taken = pool.apply(_download, (port, everything))
        after = process.peak_megabytes() + process.children_peak_megabytes()
        case = "API: ten million values as json"
        yield Figure(case, taken, "{:.0f} s")
        peer = f"a million: {before:.0f} MB"
        name = f"{case}: memory of the collector and its reader"
        yield Figure(name, after, "{:.0f} MB", peer, most=1.1 * before)

        busy_ms, skipped = SYSTEM_CLOCK.now_ms(), skipped_polls(config)
        pool.starmap(_keep_downloading, [(port, tenth, time.time() + seconds)] * CLIENTS)
        case = f"API: 100 devices, {CLIENTS} clients that download without a pause"
        yield Figure(f"{case}: p99 lateness", lateness_p99_ms(config, busy_ms), "{} ms", quiet)
        yield Figure(f"{case}: polls missed", skipped_polls(config) - skipped, "{}", most=0)


def _download(port, address, allowed=(200,)):
    """Return the seconds until the last byte."""
    begun_at = time.monotonic()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=600)) as connection:
        connection.request("GET", f"/api/v1/{address}")
        with connection.getresponse() as reply:
            if reply.status not in allowed:
                raise RuntimeError(f"{address}: {reply.read().decode()}")
            while reply.read(1 << 20):
                pass
    return time.monotonic() - begun_at


def _keep_downloading(port, address, until):
    while time.time() < until:
        _download(port, address, allowed=(200, 503))
