"""Tests that the output of `read` and `--restore` is complete, correct and not repeated."""

import contextlib
import time

import pytest
from historian_adapters.flowsic600.simulator import Flowsic600Simulator
from historian_adapters.fluidwell.simulator import FluidwellSimulator

from historian.testing import SimulatedLine
from tests.support.cli import historian, run_historian
from tests.support.plant import collecting, meter, wait_for_more, write_config

TANK = """
model = "totalizer"
total_unit = "m3"
flow_unit = "L/min"
gap = "0s"
allow_writes = ["k_factor*"]
points.k_factor = {variable = 34, bytes = 3, decimals_variable = 37, setting = true}
"""


@contextlib.contextmanager
def device(folder, adapter, simulator, options):
    head = f'[devices.it]\nadapter = "{adapter}"\nbus = "line1"\naddress = {simulator.address}\n'
    with SimulatedLine([simulator], "tcp") as line:
        yield line, write_config(folder, line.port, head + 'interval = "100ms"\n' + options)


def read(config):
    rows = historian("read", "it", "-c", config, "--format", "jsonl").jsonl()
    return {row["point"]: row for row in rows}


def test_read_shows_the_clock_offset_but_leaves_time_sync_to_the_collector(tmp_path):
    simulator = Flowsic600Simulator(clock=lambda: time.time() + 100)
    options = 'dialect = "sick"\nclock_zone = "UTC"\ntime_sync = "1h"'
    with device(tmp_path, "flowsic600", simulator, options) as (line, config):
        assert read(config)["clock_offset"]["value"] == pytest.approx(100, abs=30)
    assert {request.pdu[0] for request in line.requests} == {3}


def test_read_marks_a_value_whose_unit_changed_after_the_collector_stopped(tmp_path):
    simulator = FluidwellSimulator(framing="ascii")
    with device(tmp_path, "fluidwell", simulator, TANK) as (_, config):
        with collecting(config):
            wait_for_more(tmp_path, "it")
        simulator.put(32, simulator.get(32) + 1)
        assert read(config)["total"]["reason"] == "unit_changed"


def test_restore_lists_only_what_it_wrote(tmp_path):
    simulator, saved = FluidwellSimulator(framing="ascii"), tmp_path / "saved.toml"
    with device(tmp_path, "fluidwell", simulator, TANK) as (_, config):
        historian("settings", "it", "-c", config, "--save", saved)
        simulator.put(37, simulator.get(37) + 1)
        done = historian("settings", "it", "-c", config, "--restore", saved, "--format", "jsonl")
    assert [row["name"] for row in done.jsonl()] == ["k_factor_decimals"]


def test_a_saved_number_in_quotes_is_no_difference(tmp_path):
    simulator, saved = FluidwellSimulator(framing="ascii"), tmp_path / "saved.toml"
    saved.write_text(f'adapter = "fluidwell"\nsettings.reply_delay = "{simulator.get(14)}"')
    with device(tmp_path, "fluidwell", simulator, TANK) as (_, config):
        for option in ("--diff", "--restore"):
            done = historian("settings", "it", "-c", config, option, saved, "--format", "csv")
            assert (done.code, "reply_delay" in done.out) == (0, False)


def test_a_failure_is_printed_once(tmp_path):
    with SimulatedLine([meter(2)]) as line:
        done = run_historian("read", "tank", "-c", write_config(tmp_path, line.port))
    assert (done.code, done.err.count("no reply")) == (1, 1)
