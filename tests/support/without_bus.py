"""A running site that has only manual and calculated points, one in each condition."""

import time
from contextlib import contextmanager

from historian.config.load import load_config
from historian.control.client import perform
from historian.model.times import DAY_MS, format_time
from historian.service import serving

DEVICES = """
[devices.lab]
adapter = "manual"
points.density = { unit = "kg/m3", holds = "35d" }
points.calorific_value = { unit = "kWh/m3", holds = "1d" }
points.flow = {}
points.never = {}
points.inlet = { unit = "m3", counter = true }
points.outlet = { unit = "m3", counter = true }
[devices.station]
adapter = "calculated"
interval = "200ms"
points.idle = { formula = "lab.density / 3", when = "0<lab.flow", high = 400 }
points.heat = { formula = "lab.calorific_value * 3.6" }
points.chained = { formula = "heat + 1" }
points.ratio = { formula = "1 / lab.flow" }
points.loss = { total = "lab.inlet - lab.outlet", unit = "m3" }
points.tiny = { total = "(lab.inlet - lab.outlet) / 1e6" }
points.starts = { count = "lab.flow > 0" }
"""
_ENTRIES = (
    ("density", "1234,567", 20),
    ("calorific_value", "11.2", 3),
    ("flow", "0", 1),
    ("inlet", "100", 9),
    ("outlet", "100", 9),
    ("inlet", "200.1", 2),
    ("outlet", "210.3", 2),
)


@contextmanager
def running_site(folder, server):
    """Yield the collector. `server` is `web` or `opcua`."""
    path = folder / "historian.toml"
    path.write_text(f'site = "plant"\n[{server}]\nlisten = 0\n{DEVICES}')
    config, now_ms = load_config(path), int(time.time() * 1000)
    for point, value, days_ago in _ENTRIES:
        at = format_time(now_ms - days_ago * DAY_MS, config.timezone)
        perform(config, "enter", device="lab", point=point, value=value, at=at)
    with serving(config) as collector:
        yield collector


def enter(collector, point, value):
    perform(collector.config, "enter", device="lab", point=point, value=value)
