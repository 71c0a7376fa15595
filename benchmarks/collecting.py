"""Modbus TCP through the store into InfluxDB: flat out, at 1 Hz, and at ten times the size."""

import time

from benchmarks import stores
from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, lateness_p99_ms, peer, skipped_polls, watch, write_config
from benchmarks.signals import FLOATS
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.store import Store
from historian.store.outbox import Position
from tests.support.influx import Influx

UNITS = 100


def flat_out(folder, brief):
    seconds = 0.3 if brief else 15
    with Influx(folder / "influx") as influx:
        theirs = _usual_script(influx, 0, seconds)
        ours = _historian(folder, influx, "0s", seconds)
    rate, peer_rate = (each.values / each.cpu_seconds for each in (ours, theirs))
    speed, peer_speed = (each.values / each.seconds for each in (ours, theirs))
    name = "100 TCP units flat out"
    yield Figure(f"{name}: values a second", speed, "{:,.0f}", f"script {peer_speed:,.0f}")
    yield Figure(f"{name}: values per CPU-second", rate, "{:,.0f}", f"script {peer_rate:,.0f}")
    yield Figure(f"{name}: the same, over the script's", rate / peer_rate, "{:.1f}×", least=3)


def paced(folder, brief):
    seconds = 1 if brief else 30
    with Influx(folder / "influx") as influx:
        theirs = _usual_script(influx, 1, seconds / 3)
        ours = _historian(folder / "small", influx, "1s", seconds)
        name = "100 TCP units at 1 Hz"
        script = f"script {theirs.core_percent:.1f} %"
        yield Figure(f"{name}: share of a core", ours.core_percent, "{:.1f} %", script, most=2)
        script = f"script {theirs.megabytes:.0f} MB"
        yield Figure(f"{name}: memory", ours.megabytes, "{:.0f} MB", script, most=80)
        yield from _many_buses(folder / "large", influx, ours, brief)


def _usual_script(influx, interval_seconds, seconds):
    influx.query("CREATE DATABASE peer")
    with simulated(TcpGateways, 1) as gateway:
        port = gateway.ports()[0].rpartition(":")[2]
        with peer("usual_script", port, UNITS, FLOATS, interval_seconds, influx.url) as script:
            script.wait_until(lambda: gateway.count() >= 2 * UNITS)
            return _usage(script, gateway, seconds if seconds < 1 else round(seconds))


def _historian(folder, influx, interval, seconds):
    with simulated(TcpGateways, 1) as gateway:
        config = write_config(folder, gateway.ports(), UNITS, interval, url=influx.url)
        with collector(config) as process:
            process.wait_until(lambda: _stored(influx) > 0, every_seconds=0.2)
            usage = _usage(process, gateway, seconds)
            polled = gateway.count()
            process.wait_until(lambda: _stored(influx) >= polled, every_seconds=0.2)
    influx.query("DROP DATABASE historian")
    return usage


def _many_buses(folder, influx, small, brief):
    """The store is filled so far that its largest compaction falls into the measured time."""
    buses, rounds, seconds = (5, 2, 2) if brief else (100, 110, 45)
    stores.fill(folder / "data", stores.polls(buses, 10, rounds), upkeep=False)
    with Store(folder / "data") as store:
        sent = Position(polls=buses * 10 * rounds).cursor()
        store.commit(Changes(states={"cursor/central": sent}))
    with simulated(TcpGateways, buses) as gateways:
        config = write_config(folder, gateways.ports(), 10, "1s", url=influx.url)
        with collector(config) as process:
            process.wait_until(lambda: gateways.count() >= 20 * buses and _stored(influx), 0.2)
            start_ms = SYSTEM_CLOCK.now_ms()
            usage = _usage(process, gateways, seconds)
            skipped = skipped_polls(config)
    name = "1,000 units on 100 buses at 1 Hz"
    yield Figure(f"{name}: polls skipped", skipped, "{}", most=0)
    yield Figure(f"{name}: p99 lateness", lateness_p99_ms(config, start_ms), "{} ms", most=100)
    yield Figure(
        f"{name}: share of a core", usage.core_percent, "{:.1f} %", most=10 * small.core_percent
    )
    yield Figure(f"{name}: memory", usage.megabytes, "{:.0f} MB", most=10 * small.megabytes)


def _usage(process, devices, seconds):
    usage = watch(process, devices)
    time.sleep(seconds)
    return usage()


def _stored(influx):
    """The polls that InfluxDB holds."""
    return sum(row["count"] for row in influx.query("SELECT count(p0) FROM modbus"))
