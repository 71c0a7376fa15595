"""Compares the bus load that `check` estimates with the time of each adapter's example.

The line has 9600 baud. The real session and master run on the bench's simulated clock. `wire.py`
makes the same comparison in real time.
"""

import tomllib

from benchmarks.figures import against_estimate
from historian.config.estimate import estimate_buses
from historian.config.load import load_config
from historian.config.timing import character_seconds
from historian.demo.plant import installed_instruments
from historian.modbus.serial_line import silence_seconds
from historian.testing import Bench

EVERY_SECONDS = 2


def run(folder, brief):
    polls, path = 5 if brief else 500, folder / "historian.toml"
    for instrument in installed_instruments(print):
        table = instrument.example.toml("meter", bus="line", interval=f"{EVERY_SECONDS}s")
        path.write_text(f'site = "bench"\n[buses.line]\nport = "COM1"\nbaud = 9600\n{table}')
        config = load_config(path)
        device = config.devices["meter"]
        adapter = device.make_adapter()
        if any(point.interval_seconds for point in adapter.points):
            continue  # The bench reads every point at every poll.
        options = tomllib.loads(table)["devices"]["meter"]
        del options["adapter"], options["bus"]
        bench = Bench(type(adapter), instrument.example.simulator(), options)
        # The bench does not count the silence before a poll, but a shared line needs that time.
        silence = max(device.gap_seconds, silence_seconds(character_seconds(config.buses["line"])))
        busy_seconds = [_poll_seconds(bench) + silence for _ in range(polls + 1)][1:]
        measured = 100 * sum(busy_seconds) / polls / EVERY_SECONDS
        estimated = 100 * estimate_buses(config)["line"].load
        yield against_estimate(
            f"bus load, `{device.adapter_name}`", measured, estimated, "{:.1f} %"
        )


def _poll_seconds(bench):
    begun_at = bench.now()
    bench.poll()
    seconds = bench.now() - begun_at
    bench.advance(max(EVERY_SECONDS - seconds, 0))
    return seconds
