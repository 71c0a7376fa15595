"""Runs the configurations and commands of docs/recipes.md, and checks the figures that it shows.

The readings are imported. The expected figures are worked out here from the same readings.
"""

import re
import shlex
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import fmean

import pytest
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.cli import historian
from tests.support.plant import collecting, write_config
from tests.support.pymodbus_server import on_network
from tests.support.waiting import wait_until

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
INTRODUCTION, *_SECTIONS = PAGE.split("\n## ")
SECTIONS = dict(section.split("\n", 1) for section in _SECTIONS)
COMMAND = re.compile(r"(?m)^\$ historian (.*)\n((?:(?!\$|```).*\n)*)")
HOUR, DAY = 4, 96
"""The number of readings in an hour and in a day."""
STEPS = range(4 * DAY)
OUTAGE = range(DAY + 6 * HOUR, DAY + 12 * HOUR)


def days(values, size=DAY):
    return [values[first : first + size] for first in range(0, len(values), size)]


def readings(first, uses):
    return list(accumulate(uses, initial=first))


def with_outage(values):
    return [None if n in OUTAGE else value for n, value in enumerate(values)]


def hourly_means(values):
    """Return, for each day and every 3 minutes, the mean of the hour before, or None."""
    values = [value for value in values for _ in range(5)]
    before = ([v for v in values[max(n - 20, 0) : n] if v is not None] for n in range(len(values)))
    means = [
        None if value is None else fmean(hour or [value])
        for value, hour in zip(values, before, strict=True)
    ]
    return days(means, 5 * DAY)


# Each recipe returns its inputs, and the figures of each `query` and `report` of its section.


def deviation():
    check = [200 if n // DAY == 1 else 1000 + 500 * (n % 3) for n in STEPS]
    pay = [flow * (1008 if n >= 2.5 * DAY else 1002) // 1000 for n, flow in enumerate(check)]
    percents = [100 * (p / c - 1) if c > 500 else None for p, c in zip(pay, check, strict=True)]
    means = [fmean(day) for day in hourly_means(percents) if None not in day]
    return {"pay.flow": pay, "check.flow": check}, [means]


def balance():
    north, south = [5 + n % 3 for n in STEPS], [2000 + 300 * (n % 5) for n in STEPS]
    lost = [0.5 + (n >= 2.5 * DAY) for n in STEPS]
    inlet = [n + s / 1000 + x for n, s, x in zip(north, south, lost, strict=True)]
    inputs = {
        "inlet.volume": [round(each, 1) for each in readings(80_000, inlet)],
        "north.volume": [each % 65536 for each in readings(65_300, north)],
        "south.volume": with_outage(readings(7_000_000, south)),
    }
    first, *others = map(sum, days(lost))
    return inputs, [[first - 12, *others]]


def energy():
    uses = [200 + n % 70 for n in STEPS]
    first, second, third, _ = map(sum, days(uses))
    energies = [first * 11.2, second * 11.31, third * 11.05]
    return {"pay.volume": readings(500_000, uses)}, [[energies[0], None, energies[2]], energies]


def run_hours():
    modes = with_outage([9 if n % 100 == 50 else int(n % 14 >= 5) for n in STEPS])
    starts = [0, *(now == 1 and before in (0, 9) for before, now in pairwise(modes))]
    hours = [day.count(1) / HOUR for day in days(modes)]
    return {"plc.mode": modes}, [hours[:3], list(map(sum, days(starts)))[:3]]


def specific_energy():
    flow = [100 if n % DAY < 16 * HOUR else 5 for n in STEPS]
    power = [(40 if each > 5 else 12) + 2 * (n // DAY) for n, each in enumerate(flow)]
    # The last value of a day is calculated at its last reading, from the 24 hours before that.
    windows = [range(max(end - DAY, 0), end) for end in range(DAY - 1, len(STEPS), DAY)]
    known = [[n for n in window if n not in OUTAGE] for window in windows]
    ratios = [sum(power[n] for n in day) / sum(flow[n] for n in day) for day in known]
    return {"pump.power": power, "outlet.flow": with_outage(flow)}, [ratios]


def night_flow():
    flow = [
        (3 + n % 2 if HOUR <= n % DAY < 5 * HOUR else 20 + n % 7) + 1.5 * (n >= 2 * DAY)
        for n in STEPS
    ]
    flow[12 * HOUR] = 0
    return {"zone.flow": flow}, [list(map(min, hourly_means(flow)))]


RECIPES = {
    "The deviation of a check meter": deviation,
    "A water balance": balance,
    "Energy from volume and calorific value": energy,
    "Run hours and starts": run_hours,
    "kWh per m³": specific_energy,
    "The minimum night flow": night_flow,
}


def tables(title):
    return re.search(r"(?s)```toml\n(.*?)```", SECTIONS[title])[1]


def run(command, config):
    result = historian(*shlex.split(command), "-c", config)
    assert result.code == 0, result.err
    return result


def import_readings(inputs, config):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    lines = (
        f"{(start + timedelta(hours=n / HOUR)).isoformat()},{name.replace('.', ',')},{value}\n"
        for name, values in inputs.items()
        for n, value in enumerate(values)
        if value is not None
    )
    file = config.with_name("readings.csv")
    file.write_text("time,device,point,value\n" + "".join(lines))
    run(f"import {file}", config)


@pytest.mark.parametrize("title", SECTIONS)
@pytest.mark.parametrize("is_added_later", [False, True])
@pytest.mark.slow
def test_a_recipe_gives_the_figures_that_the_page_shows(
    title, is_added_later, tmp_path, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "80")
    inputs, expected = RECIPES[title]()
    meters = tables(title).partition("[devices.station]")[0]
    config = write_config(tmp_path, "/dev/null", meters if is_added_later else tables(title))
    import_readings(inputs, config)
    if is_added_later:
        write_config(tmp_path, "/dev/null", tables(title))
        run(re.search(r"(?m)^historian (.*)", INTRODUCTION)[1], config)
    figures = []
    for command, shown in COMMAND.findall(SECTIONS[title]):
        result = run(command, config)
        assert result.out + result.err == shown
        if key := {"query": "value", "report": "quantity"}.get(command.split()[0]):
            figures.append([row[key] for row in run(f"{command} --format jsonl", config).jsonl()])
    assert figures == [pytest.approx(each, abs=1e-6) for each in expected]


def test_the_deviation_of_two_pymodbus_meters_raises_its_alarm(tmp_path):
    meters = [
        SimDevice(address, simdata=[SimData(0, values=flow, datatype=DataType.FLOAT32)])
        for address, flow in ((11, 1008.0), (12, 1000.0))
    ]
    recipe = re.sub(r"(?m)^delay = .*", "", tables("The deviation of a check meter"))
    with on_network(meters) as port:
        config = write_config(tmp_path, port, recipe, bus='timeout = "5s"')
        with collecting(config):
            (alarm,) = wait_until(lambda: run("alarms --format jsonl", config).jsonl())
    assert (alarm["device"], alarm["alarm"]) == ("station", "deviation_high")
    assert {row["value"] for row in run("query station --format jsonl", config).jsonl()} == {0.8}
