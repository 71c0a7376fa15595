"""`check`'s bus load against the time that requests take, for each adapter's example at 1 Hz."""

import time
from contextlib import ExitStack

from benchmarks.figures import against_estimate
from historian.config.estimate import estimate_buses
from historian.config.load import load_config
from historian.demo.plant import installed_instruments
from historian.service import serving
from historian.testing import SimulatedLine

BAUD = 9600


def run(folder, brief):
    audit_seconds, seconds = (0, 1) if brief else (14, 10)
    tables, path = ['site = "bench"'], folder / "historian.toml"
    with ExitStack() as stack:
        for instrument in installed_instruments(print):
            example, bus = instrument.example, instrument.name
            line = stack.enter_context(SimulatedLine([example.simulator()], baud=BAUD))
            tables.append(f'[buses.{bus}]\nport = "{line.port}"\nbaud = {BAUD}')
            tables.append(example.toml(instrument.name, bus=bus, interval="1s"))
        path.write_text("\n".join(tables))
        config = load_config(path)
        buses = stack.enter_context(serving(config)).buses
        time.sleep(audit_seconds)
        before = {name: bus.master.busy_seconds for name, bus in buses.items()}
        time.sleep(seconds)
        busy = {name: bus.master.busy_seconds - before[name] for name, bus in buses.items()}
    for name, estimate in estimate_buses(config).items():
        what = f"bus load, `{config.devices[name].adapter_name}`"
        yield against_estimate(what, 100 * busy[name] / seconds, 100 * estimate.load, "{:.1f} %")
