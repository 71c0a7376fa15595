"""A plugin written for 0.1.0 works in this version. Neither it nor these tests are adapted."""

import subprocess
import sys

import pytest

from historian.sdk import SDK_VERSION, ModbusError, NoAnswer
from historian.testing import Bench, RegisterSimulator, ScriptedPort, SimulatedLine
from tests.release.plant import Site, instruments
from tests.release.plugin import kiln
from tests.release.plugin.kiln.simulator import KilnSimulator, ScaleSimulator

pytestmark = pytest.mark.timeout(600)

CONFIG = """
site = "pottery"
outputs.journal = { type = "journal", file = "journal.jsonl" }
outputs.picky = { type = "journal", file = "later/picky.jsonl", refuse = "firing_minutes" }
buses.line1.port = "${PORT}"
[devices.kiln]
adapter = "kiln"
bus = "line1"
address = 7
interval = "200ms"
gas_unit = "L"
allow_writes = ["setpoint"]
tables.curve.steps = 2
"""


@pytest.fixture
def oven():
    return instruments(0)[0]


def bench_of(instrument, **options):
    return Bench(kiln.Kiln, instrument, {"gas_unit": "L", **options})


def test_adapter_conforms(tmp_path):
    assert kiln.Kiln.sdk_version <= SDK_VERSION
    code = "from historian.testing import check_adapter; check_adapter('kiln')"
    subprocess.run([sys.executable, "-c", code], env=Site(tmp_path).environment, check=True)


def test_values_follow_the_options_and_the_instruments_decimals(oven):
    bench = bench_of(oven, clock_zone="Europe/Berlin")
    samples = bench.poll()
    assert (samples["gas"].value, samples["gas"].unit) == (5000, "m³")
    assert samples["temperature"].value == 200
    assert samples["clock_offset"].value == pytest.approx(-3600, abs=2)
    oven.put(kiln.DECIMALS, 0)
    oven.put(kiln.TEMPERATURE, 201)
    bench.advance(60)
    assert bench.poll()["temperature"].value == 201
    oven.put(kiln.GAS, 1)
    assert bench_of(oven, order="CDAB").poll()["gas"].value == 65.536
    assert bench.settings() == {
        "serial_number": "A1234",
        "decimals": 0,
        "setpoint": 1050,
        "mode": "curve",
    }


def test_doubts_and_failures_become_marks_and_alarms(oven):
    bench = bench_of(oven)

    def temperature():
        sample = bench.poll()["temperature"]
        return sample.value, sample.quality, sample.reason

    oven.put(kiln.STATUS, 1)
    oven.put(kiln.FLAME, 0)
    assert temperature() == (200, "uncertain", "door_open")
    assert bench.alarms == {"door_open", "no_flame"}
    oven.put(kiln.STATUS, 0)
    oven.put(kiln.TEMPERATURE, 15000)
    assert temperature() == (None, "bad", "out_of_range")
    bench.tamper(lambda request, frame: [])
    assert temperature() == (None, "bad", "timeout")
    assert isinstance(bench.error, NoAnswer)
    bench.tamper(None)
    oven.put(kiln.MODEL, "KN-2")
    bench.advance(60)
    assert temperature() == (None, "bad", "wrong_model")


def test_job_remembers_across_a_restart(oven):
    oven.put(kiln.FIRING_MINUTES, 12)
    bench = bench_of(oven, firings_interval="1min")
    assert bench.run_job("firings")["firing_minutes"].value == 12
    assert (bench.alarms, bench.adapter.jobs[0].every_seconds) == ({"short_firing"}, 60)
    bench.restart()
    assert bench.run_job("firings") == {}


def test_only_what_is_allowed_is_written(oven):
    guarded = bench_of(oven)
    with pytest.raises(ModbusError):
        guarded.write("setpoint", 900)
    assert guarded.writes == []

    bench = bench_of(oven, allow_writes=["clock"], tables={"curve": {"steps": 2}})
    assert bench.sweep("curve") == [[60, 200], [120, 600]]
    assert bench.writes == [bytes.fromhex("06 012C 0000"), bytes.fromhex("06 012C 0001")]
    oven.put(kiln.CLOCK, bytes(6), writable=True)
    bench.clock_is_synchronised = False
    before, after = bench.set_clock()
    assert (before, after[:8]) == ("000000000000", "1a03020c")
    assert "host" in [event.subject for event in bench.events]
    assert {request.unit for request in bench.requests} == {7}


def test_identify_against_a_script_and_a_stranger():
    with ScriptedPort(("01 03 0064 0002 85D4", "01 03 04 4B4E 2D31 5144")) as port:
        assert bench_of(port).identify() == {}
    assert bench_of(RegisterSimulator()).identify() is None


def test_adapter_that_listens():
    bench = Bench(kiln.Scale, ScaleSimulator())
    assert bench.poll()["load"].value == 123.4
    assert bench.requests == []


def test_collector_runs_the_adapter_and_feeds_the_output(tmp_path):
    (tmp_path / "historian.toml").write_text(CONFIG)
    site, oven = Site(tmp_path), KilnSimulator()
    oven.put(kiln.TEMPERATURE, 9001)

    def picky():
        rows = site.attempt("events --kind collector --format csv").stdout.splitlines()
        return "\n".join(row for row in rows if "output/picky" in row)

    with SimulatedLine([oven], "tcp") as line, site.collecting(line.port) as wait_for:
        wait_for(lambda _: "make its folder" in picky())
        (tmp_path / "later").mkdir()
        wait_for(lambda _: "pottery takes no firing_minutes" in picky())
        site.run("write kiln setpoint 900")
        wait_for(lambda journal: any(record[4] == "write" for record in journal))
        swept = site.rows("sweep kiln curve")
    assert oven.get(kiln.SETPOINT.address) == 900
    assert [(row["index"], row["target"]) for row in swept] == [(0, 200), (1, 600)]
    records = [record[2:] for record in site.journal()]
    assert ["kiln", "temperature", 900.1, "°C", "good", ""] in records
    assert ["kiln", "firing_minutes", 270, "min", "good", ""] in records
    taken = (tmp_path / "later/picky.jsonl").read_text()
    assert '"kiln", "temperature"' in taken and '"kiln", "firing_minutes", 270' not in taken
