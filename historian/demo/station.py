"""Adds calculated and manual points and a statement to the demo, with the meters that they need.

The formulas also use the example devices `gas` and `water`. The meters here follow the flows of
those two simulators, so the deviation and the loss are small.
"""

import math
import tomllib
from collections.abc import Iterator
from typing import Any

from historian.sdk import Register
from historian.testing import RegisterSimulator, Wave
from historian.testing.example import Example

DEVICES = "check", "zones", "lab", "station"
LABORATORY_POINT = "lab", "calorific_value"
_GAS_M3H = Wave(900 * 45.6, 300 * 45.6)
_WATER_M3H = Wave(42, 18)
_CHECK_ERROR_PERCENT = Wave(-0.25, 0.12, 5000)
_LEAK_M3H = Wave(1.2)
_ZONE_SHARES = 0.6, 0.39
_DAY_SECONDS = 86400
_ANALYSIS_AT_SECONDS = 6 * 3600

_CHECK = """\
[devices.check]
adapter = "modbus"
address = 7
label = "Gas check meter"
points.flow_standard = { register = 0, type = "float32", unit = "m3/h" }
"""
_ZONES = """\
[devices.zones]
adapter = "modbus"
address = 8
label = "Water zones"
points.pump = { register = 0, states = { 0 = "stopped", 1 = "running" } }
points.north = { register = 1, type = "uint32", scale = 0.001, unit = "m3", counter = true }
points.south = { register = 3, type = "uint32", scale = 0.001, unit = "m3", counter = true }
"""
TABLES = """\
[devices.lab]
adapter = "manual"
label = "Laboratory"
points.calorific_value = { unit = "kWh/m3", holds = "2d", valid = [8, 14] }

[devices.station]
adapter = "calculated"
label = "Station"
interval = "2s"

[devices.station.points.deviation]
formula = "100 * (gas.flow_standard - check.flow_standard) / check.flow_standard"
when = "check.flow_standard > 5000"
average = "1h"
unit = "%"
low = -0.5
high = 0.5
delay = "1m"

[devices.station.points.water_loss]
total = "water.volume_forward - zones.north - zones.south"
unit = "m3"

[devices.station.points.gas_energy]
total = "gas.standard_volume_forward * lab.calorific_value"
unit = "kWh"

[devices.station.points.pump_hours]
integrate = "zones.pump == 1"
per = "1h"
unit = "h"

[devices.station.points.pump_starts]
count = "zones.pump == 1"

[statements.gas]
title = "Gas delivered"
columns = ["gas.standard_volume_forward", "mean(gas.pressure)", "station.gas_energy"]
"""


class _CheckMeter(RegisterSimulator):
    def __init__(self, address: int, **common: Any) -> None:
        super().__init__(address, **common)
        self.put(
            Register(0, "float32"),
            lambda now: _GAS_M3H(now) * (1 + _CHECK_ERROR_PERCENT(now) / 100),
        )


class _WaterZones(RegisterSimulator):
    """Has the meters of two zones, and a pump that runs for three hours in every five."""

    def __init__(self, address: int, **common: Any) -> None:
        super().__init__(address, **common)

        def litres(now: float) -> float:
            return 1000 * (_WATER_M3H.total(now) - _LEAK_M3H.total(now))

        north, south = _ZONE_SHARES
        self.put(Register(0), lambda now: int(now // 3600 % 5 < 3))
        self.put(Register(1, "uint32"), lambda now: north * litres(now))
        self.put(Register(3, "uint32"), lambda now: south * litres(now))


def meters() -> list[Example]:
    simulated = ("check", _CHECK, _CheckMeter), ("zones", _ZONES, _WaterZones)
    return [
        Example(name, text, tomllib.loads(text)["devices"][name], simulator)
        for name, text, simulator in simulated
    ]


def analyses(after: float, until: float) -> Iterator[tuple[int, str]]:
    """Yield the time in seconds and the text of each daily calorific value within a range."""
    first, last = (int(each - _ANALYSIS_AT_SECONDS) // _DAY_SECONDS for each in (after, until))
    for day in range(first + 1, last + 1):
        yield day * _DAY_SECONDS + _ANALYSIS_AT_SECONDS, f"{11.25 + 0.09 * math.sin(day):.3f}"
