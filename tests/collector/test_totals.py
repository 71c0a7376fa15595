"""Tests the totals of a real collector, after `kill -9` and in a real InfluxDB."""

import itertools
import re
from datetime import UTC

import pytest

from historian.model.clock import SYSTEM_CLOCK
from historian.model.spans import decimal
from historian.model.times import HOUR_MS, format_time
from historian.testing import SimulatedLine
from tests.support.cli import historian, start_historian
from tests.support.influx import Influx
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    write_config,
)
from tests.support.waiting import wait_until

TANK = device_table("tank") + "counter = true\nscale = 0.1\nrollover = 1000\n"


@pytest.mark.slow
def test_a_kill_books_nothing_twice_and_loses_nothing(tmp_path):
    counts = itertools.count(971, 2)
    with SimulatedLine([meter(1, {0: lambda now: next(counts) % 1000})]) as line:
        config = write_config(tmp_path, line.port, TANK, bus='timeout = "5s"')
        for _ in range(2):
            wanted = len(line.requests) + 20
            with start_historian("run", "-c", config):
                wait_until(lambda wanted=wanted: len(line.requests) >= wanted, timeout_seconds=90)
        with collecting(config):
            wait_until(lambda: len(line.requests) >= wanted + 10)
    readings = [decimal(each.value) for each in samples(tmp_path, "tank", "level") if each.value]
    truth = (readings[-1] - readings[0] + 100) % 100
    assert truth > 0
    assert sum(decimal(each.value) for each in samples(tmp_path, "tank", "level_delta")) == truth
    days = historian("report", "tank", "level", "--format", "jsonl", "-c", config).jsonl()
    assert sum(decimal(day["quantity"]) for day in days) == truth


def test_a_modbus_meter_with_another_serial_number_books_nothing_for_its_higher_total(tmp_path):
    serial = "[devices.tank.points.serial_number]\nregister = 1\nsetting = true\n"
    serial += '[statements.tank]\ncolumns = ["tank.level"]\n'
    for registers in ({0: 100, 1: 7}, {0: 105, 1: 7}, {0: 400, 1: 8}, {0: 402, 1: 8}):
        with SimulatedLine([meter(1, registers)]) as line:
            config = write_config(tmp_path, line.port, TANK + serial, bus='timeout = "5s"')
            with collecting(config):
                wait_for_more(tmp_path, "tank", 10)
    deltas = [decimal(each.value) for each in samples(tmp_path, "tank", "level_delta")]
    assert sum(deltas) == decimal(0.7)
    assert [(each.old, each.new) for each in events(tmp_path, "counter")] == [("7", "8")]
    statement = historian("statement", "tank", "--from", "yesterday", "-c", config).out
    found = re.findall(r"(?:serial number|reading, \S+ \S+) +(\S+)", statement)
    assert found == ["7", "10.0", "10.5", "8", "40.0", "40.2"]


def test_influxdb_gets_an_import_and_keeps_a_correction_apart(tmp_path):
    start_ms = (SYSTEM_CLOCK.now_ms() // HOUR_MS - 3) * HOUR_MS
    times = [format_time(start_ms + hour * HOUR_MS, UTC) for hour in range(3)]
    file = tmp_path / "earlier.csv"
    rows = (f"{time},tank,level,{value}\n" for time, value in zip(times, (1, 2.5, 6), strict=True))
    file.write_text("time,device,point,value\n" + "".join(rows))
    with Influx(tmp_path / "influx") as influx:
        output = f'[outputs.central]\ntype = "influxdb"\nurl = "{influx.url}"\nbucket = "plant"'
        config = write_config(tmp_path, tmp_path / "no-port", TANK, output)
        assert historian("import", file, "-c", config).code == 0
        booking = ("--at", times[0], "--quantity", "4", "--note", "bypass")
        assert historian("adjust", "tank", "level", *booking, "-c", config).code == 0
        with collecting(config):
            wait_until(lambda: {"name": "plant"} in influx.query("SHOW DATABASES", "plant"))
            wait_until(lambda: influx.query("SELECT level_delta FROM modbus", "plant"))
        hours = influx.query("SELECT quantity FROM consumption WHERE period = 'hour'", "plant")
        assert [(row["time"] - start_ms * 10**6, row["quantity"]) for row in hours] == [
            (0, 1.5),
            (1, 4),
            (HOUR_MS * 10**6, 3.5),
        ]
        assert influx.query("SELECT sum(level_delta) FROM modbus", "plant")[0]["sum"] == 5
