"""Measures how fast a compacted backlog is sent to InfluxDB, while 100 units are polled at 1 Hz."""

import time
from http.client import HTTPConnection

from benchmarks import stores
from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, lateness_p99_ms, skipped_polls, write_config
from benchmarks.signals import FLOATS
from historian.model.clock import SYSTEM_CLOCK
from historian.outputs.delivery import MAX_BATCH_VALUES
from historian.outputs.line_protocol import Encoder
from historian.store import Reader
from historian.store.outbox import CursorPosition
from tests.support.influx import Influx

UNITS = 100
TARGET_VALUES_PER_SECOND = 500_000


def run(folder, brief):
    rounds = 20 if brief else 3334
    polls, data = UNITS * rounds, folder / "data"
    stores.fill(data, stores.polls(1, UNITS, rounds), upkeep=True)
    stores.compact(data)
    with Influx(folder / "alone") as influx:
        limit = polls * FLOATS / _server_seconds(influx, data)
    with Influx(folder / "influx") as influx, simulated(TcpGateways, 1) as gateway:
        config = write_config(folder, gateway.ports(), UNITS, "1s", url=influx.url)
        with Reader(data) as reader, collector(config) as process:

            def wait_for(count):
                process.wait_until(lambda: _sent(reader) >= count, every_seconds=0.05)
                return time.monotonic(), process.peak_megabytes()

            process.wait_until(gateway.count)
            begun_at, start_ms = time.monotonic(), SYSTEM_CLOCK.now_ms()
            _, early_megabytes = wait_for(polls // 2)
            ended_at, megabytes = wait_for(polls)
            process.wait_until(lambda: gateway.count() >= 3 * UNITS)
            skipped = skipped_polls(config)
        (held,) = influx.query(f"SELECT count(p0) FROM modbus WHERE time < {start_ms - 30_000}ms")
    if held["count"] != polls:
        raise RuntimeError(f"InfluxDB holds {held['count']} of {polls} polls")
    name, rate = "Backlog of 10 million", polls * FLOATS / (ended_at - begun_at)
    target = min(TARGET_VALUES_PER_SECOND, limit)
    yield Figure(f"{name}: values a second", rate, "{:,.0f}", f"server alone {limit:,.0f}", target)
    yield Figure(f"{name}: memory", megabytes, "{:.0f} MB", most=1.1 * early_megabytes)
    yield Figure(f"{name}: polls skipped", skipped, "{}", most=0)
    yield Figure(
        f"{name}: p99 lateness", lateness_p99_ms(config, start_ms + 500), "{} ms", most=100
    )


def _sent(reader):
    return CursorPosition.of(reader.states("cursor/").get("cursor/central")).polls


def _server_seconds(influx, data):
    """Return the time that the server alone needs for the same requests, encoded in advance."""
    bodies, cursor, encoder = [], None, Encoder("bench")
    with Reader(data) as reader:
        while True:
            batch, cursor = reader.pending(cursor, MAX_BATCH_VALUES)
            if not batch:
                break
            bodies.append(b"\n".join(encoder.encode(batch)))
    influx.query("CREATE DATABASE historian")
    connection = HTTPConnection("127.0.0.1", influx.port)
    begun_at = time.monotonic()
    for body in bodies:
        connection.request("POST", "/write?db=historian", body)
        with connection.getresponse() as response:
            if response.status != 204:
                raise RuntimeError(f"InfluxDB answered {response.read()}")
    connection.close()
    return time.monotonic() - begun_at
