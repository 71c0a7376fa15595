"""Tests what `write`, `settings` and `sync-clock` print and record when a device misbehaves."""

import pytest
from historian_adapters.de90.simulator import De90Simulator
from historian_adapters.dosing.simulator import DosingSimulator
from historian_adapters.flowsic600.simulator import Flowsic600Simulator
from historian_adapters.fluidwell.simulator import FluidwellSimulator

from historian.testing import Refuse, SimulatedLine
from tests.support.cli import historian
from tests.support.plant import device_table, events, meter, write_config


def table(adapter, simulator, more=""):
    return (
        f'[devices.it]\nadapter = "{adapter}"\nbus = "line1"\naddress = {simulator.address}\n'
        f'gap = "0s"\n{more}\n'
    )


def run(folder, simulator, device, command, *arguments):
    simulator.deaf_seconds = 0
    with SimulatedLine([simulator], "tcp") as line:
        config = write_config(folder, line.port, device, bus='timeout = "1s"')
        return historian(command, *arguments, "-c", config)


def said(result):
    return " ".join(result.err.split())


class ZerosOnce(DosingSimulator):
    """A controller whose first reply for the mode of pump 1 contains only zeros."""

    def read(self, table, start, count):
        if start == 77 and not hasattr(self, "has_failed"):
            self.has_failed, self.zero_replies = True, 1
        return super().read(table, start, count)


def test_a_false_zero_does_not_prevent_writing_zero(tmp_path):
    controller = ZerosOnce()
    device = table("dosing", controller, 'allow_writes = ["pump1_mode"]')
    result = run(tmp_path, controller, device, "write", "it", "pump1_mode", "on/off")
    assert (result.code, controller.values[40078]) == (0, 0)
    assert [(each.old, each.new) for each in events(tmp_path, "write")] == [
        ("proportional", "on/off")
    ]


def test_a_setting_that_the_device_refuses_is_named(tmp_path):
    device = device_table("tank") + "".join(
        f"[devices.tank.points.{name}]\nregister = {register}\nsetting = true\n"
        for name, register in (("ratio", 5), ("limit", 50))
    )
    result = run(tmp_path, meter(1, {0: 1, 5: 100}), device, "settings", "tank", "--format", "csv")
    assert (result.code, [row["name"] for row in result.csv()]) == (0, ["ratio"])
    assert "tank refused to read these settings: limit." in said(result)


def test_saving_replaces_saved_settings_and_no_other_file(tmp_path):
    air, saved, profile = De90Simulator(), tmp_path / "saved.toml", tmp_path / "it.toml"
    saved.touch()
    profile.write_text("[points.level]\nregister = 1\n")
    results = [
        run(tmp_path, air, table("de90", air), "settings", "it", "--save", path)
        for path in (saved, saved, profile, tmp_path)
    ]
    assert [result.code for result in results] == [0, 0, 2, 2]
    assert profile.read_text() == "[points.level]\nregister = 1\n"


def test_a_restore_that_stops_half_way_says_what_it_has_set(tmp_path):
    tank, saved = FluidwellSimulator(), tmp_path / "saved.toml"
    saved.write_text('adapter = "fluidwell"\n[settings]\nk_factor_decimals = 1\nk_factor = 9.87\n')
    own = "[devices.it.points.k_factor]\nvariable = 34\nbytes = 3\ndecimals_variable = 37"
    device = table("fluidwell", tank, f'allow_writes = ["*"]\n{own}\nsetting = true')
    result = run(tmp_path, tank, device, "settings", "it", "--restore", saved)
    assert (result.code, tank.get(37), tank.get(34)) == (1, 1, 1031)
    assert "It has set k_factor_decimals, but: k_factor cannot be set to '9.87'" in said(result)


@pytest.mark.parametrize(
    ("adapter", "simulator", "more"),
    [
        ("fluidwell", FluidwellSimulator, ""),
        ("flowsic600", Flowsic600Simulator, 'dialect = "sick"'),
    ],
)
def test_a_clock_without_a_zone_asks_for_one_and_records_no_write(
    tmp_path, adapter, simulator, more
):
    instrument = simulator()
    device = table(adapter, instrument, f'allow_writes = ["clock"]\n{more}')
    result = run(tmp_path, instrument, device, "sync-clock", "it")
    assert (result.code, events(tmp_path, "write")) == (1, [])
    assert "set clock_zone" in said(result)


class Clockless(FluidwellSimulator):
    def read(self, table, start, count):
        if start == 23:
            raise Refuse(2)
        return super().read(table, start, count)


def test_a_clock_that_cannot_be_read_gives_a_bad_offset(tmp_path):
    tank = Clockless()
    device = table("fluidwell", tank, 'clock_zone = "UTC"')
    rows = run(tmp_path, tank, device, "read", "it", "--format", "jsonl").jsonl()
    assert {row["point"]: row["quality"] for row in rows}["clock_offset"] == "bad"
