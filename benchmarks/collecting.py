"""Measures collecting from Modbus TCP, through the store, into InfluxDB.

It runs at the highest possible rate, at 1 Hz, and with ten times as many devices.
"""

import time

from benchmarks import stores
from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import (
    Usage,
    collector,
    lateness_p99_ms,
    peer,
    skipped_polls,
    watch,
    write_config,
)
from benchmarks.signals import FLOATS
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.store import Store
from historian.store.compaction import POLLS_PER_LAYOUT
from historian.store.outbox import CursorPosition
from tests.support.influx import Influx

UNITS = 100


def flat_out(folder, brief):
    """Run the collector and its peers alternately, so that a slow period affects all of them."""
    seconds, turns = (0.1, 1) if brief else (5, 3)
    runs = []
    for turn in range(turns):
        with Influx(folder / f"influx{turn}") as influx:
            script = _usual_script(influx, 0, seconds)
            # This run is long enough to include its share of compaction.
            collected = _unpaced(folder / str(turn), influx, 4 * seconds)
        runs.append((collected, script, _bare_loop(seconds / 2)))
    ours, theirs, bare = (
        Usage(*map(sum, zip(*each, strict=True))) for each in zip(*runs, strict=True)
    )
    rate, peer_rate = (each.values / each.cpu_seconds for each in (ours, theirs))
    speed, peer_speed = (each.values / each.seconds for each in (ours, theirs))
    name = "100 TCP units flat out"
    yield Figure(f"{name}: values a second", speed, "{:,.0f}", f"script {peer_speed:,.0f}")
    yield Figure(f"{name}: values per CPU-second", rate, "{:,.0f}", f"script {peer_rate:,.0f}")
    yield Figure(f"{name}: the same, over the script's", rate / peer_rate, "{:.1f}×", least=3)
    cost, *peers = (1e6 * FLOATS * each.cpu_seconds / each.values for each in (ours, theirs, bare))
    others = "script {:.0f} µs, the socket alone {:.0f} µs".format(*peers)
    yield Figure(f"{name}: CPU time of a poll", cost, "{:.0f} µs", others)


def paced(folder, brief):
    seconds = 1 if brief else 15
    compaction = _compaction_percent(folder / "packed", 2 if brief else POLLS_PER_LAYOUT)
    with Influx(folder / "influx") as influx:
        theirs = _usual_script(influx, 1, 1 if brief else 10)
        small, *_ = _at_1_hz(folder / "small", influx, 1, UNITS, 2 if brief else 578, seconds)
        name, percent = "100 TCP units at 1 Hz", small.core_percent + compaction
        script = f"script {theirs.core_percent:.1f} %"
        yield Figure(f"{name}: share of a core", percent, "{:.2f} %", script, most=2)
        script = f"script {theirs.megabytes:.0f} MB"
        yield Figure(f"{name}: memory", small.megabytes, "{:.1f} MB", script, most=80)
        buses, rounds = (5, 2) if brief else (100, 108)
        large, skipped, late_ms = _at_1_hz(folder / "large", influx, buses, 10, rounds, seconds)
    name, large_percent = "1,000 units on 100 buses at 1 Hz", large.core_percent + 10 * compaction
    yield Figure(f"{name}: polls skipped", skipped, "{}", most=0)
    yield Figure(f"{name}: p99 lateness", late_ms, "{} ms", most=100)
    yield Figure(f"{name}: share of a core", large_percent, "{:.1f} %", most=10 * percent)
    yield Figure(f"{name}: memory", large.megabytes, "{:.0f} MB", most=10 * small.megabytes)


def _compaction_percent(folder, rounds):
    """Return the CPU percentage that compaction needs for 100 units at 1 Hz.

    It is measured separately, because compaction is too rare to occur during a short run.
    """
    stores.fill(folder, stores.polls(1, UNITS, rounds), upkeep=False)
    begun_at = time.process_time()
    stores.compact(folder)
    return 100 * (time.process_time() - begun_at) / rounds


def _usual_script(influx, interval_seconds, seconds):
    influx.query("CREATE DATABASE peer")
    with simulated(TcpGateways, 1) as gateway:
        port = gateway.ports()[0].rpartition(":")[2]
        with peer("usual_script", port, UNITS, FLOATS, interval_seconds, influx.url) as script:
            script.wait_until(lambda: gateway.count() >= 2 * UNITS)
            return _usage(script, gateway, seconds)


def _bare_loop(seconds):
    with simulated(TcpGateways, 1) as gateway:
        port = gateway.ports()[0].rpartition(":")[2]
        with peer("bare_loop", port) as loop:
            loop.wait_until(gateway.count)
            return _usage(loop, gateway, seconds)


def _unpaced(folder, influx, seconds):
    with simulated(TcpGateways, 1) as gateway:
        config = write_config(folder, gateway.ports(), UNITS, "0s", url=influx.url)
        with collector(config) as process:
            process.wait_until(lambda: _stored(influx) > 0, every_seconds=0.2)
            usage = _usage(process, gateway, seconds)
            polled = gateway.count()
            process.wait_until(lambda: _stored(influx) >= polled, every_seconds=0.2)
    return usage


def _at_1_hz(folder, influx, buses, units, rounds, seconds):
    """Measure polling at 1 Hz.

    The store is first filled with `rounds` polls of each device. That number is chosen so that
    compaction starts after the CPU time has been measured.
    """
    influx.query("DROP DATABASE historian")
    stores.fill(folder / "data", stores.polls(buses, units, rounds), upkeep=False)
    with Store(folder / "data") as store:
        sent = CursorPosition(polls=buses * units * rounds).cursor()
        store.commit(Changes(states={"cursor/central": sent}))
    with simulated(TcpGateways, buses) as gateways:
        config = write_config(folder, gateways.ports(), units, "1s", url=influx.url)
        with collector(config) as process:
            process.wait_until(lambda: gateways.count() >= 2 * buses * units)
            process.wait_until(lambda: _stored(influx), every_seconds=0.2)
            start_ms = SYSTEM_CLOCK.now_ms()
            usage = _usage(process, gateways, seconds)
            usage = usage._replace(megabytes=_usage(process, gateways, seconds).megabytes)
            skipped = skipped_polls(config)
    return usage, skipped, lateness_p99_ms(config, start_ms)


def _usage(process, devices, seconds):
    usage = watch(process, devices)
    time.sleep(seconds)
    return usage()


def _stored(influx):
    """Return the number of polls in InfluxDB."""
    return sum(row["count"] for row in influx.query("SELECT count(p0) FROM modbus"))
