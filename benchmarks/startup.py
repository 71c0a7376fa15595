"""Measures the time from the start of the process to the help text, and to the first request."""

import time
from statistics import median

from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, command_seconds, write_config
from tests.support.influx import Influx


def run(folder, brief):
    repeats = range(1 if brief else 3)
    seconds = median(command_seconds("--help") for _ in repeats)
    yield Figure("`historian --help`", seconds, "{:.2f} s", most=0.3)
    with Influx(folder / "influx") as influx:
        for buses, units in [(1, 100)] if brief else [(1, 100), (100, 10)]:
            with simulated(TcpGateways, buses) as gateways:
                config = write_config(
                    folder / str(buses), gateways.ports(), units, "1s", url=influx.url
                )
                seconds = median(_first_poll_seconds(config, gateways) for _ in repeats)
            name = f"Start to first poll, {buses * units:,} units"
            yield Figure(name, seconds, "{:.2f} s", most=1.5)


def _first_poll_seconds(config, gateways):
    before, begun_at = gateways.count(), time.monotonic()
    with collector(config) as process:
        process.wait_until(lambda: gateways.count() > before, every_seconds=0.01)
        return time.monotonic() - begun_at
