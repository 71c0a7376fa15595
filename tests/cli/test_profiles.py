"""Tests profiles as a user meets them: in `profiles`, `simulate` and `scan`, and up to a report."""

import os
import subprocess
import sys
import tomllib
from itertools import pairwise

import pytest
from historian_adapters.modbus import Modbus
from pymodbus.simulator import DataType, SimData, SimDevice

from historian.config.load import parse_config
from historian.config.profiles import InstalledProfiles
from historian.sdk import Register
from historian.testing import Bench, RegisterSimulator, SimulatedLine, Simulator
from historian.testing.rehearsal import rehearsal_of
from tests.sources.modbus.commissioning.test_scan import SimulatedAccess
from tests.support.cli import historian, start_historian
from tests.support.profile_packages import profile_installer
from tests.support.pymodbus_server import on_network
from tests.support.waiting import wait_until

SHIPPED = InstalledProfiles().names()
LEVEL = "[points.level]\nregister = 9\n"


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def install(tmp_path):
    with profile_installer(tmp_path / "packages") as install:
        yield install


def sdm630(kwh):
    """Return pymodbus with the registers of Eastron's manual. 0x4366 0x8000 is 230.5."""
    words = [0x4366, 0x8000, *[0] * 70]
    inputs = [
        SimData(0, values=words, datatype=DataType.REGISTERS),
        SimData(72, values=[kwh, *[0.0] * 160], datatype=DataType.FLOAT32),
    ]
    holding = [SimData(0xFC00, values=[0x0143, 0x2A5B, 0x0070], datatype=DataType.REGISTERS)]
    coils = [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
    return SimDevice(1, simdata=(coils, list(coils), holding, inputs))


@pytest.mark.slow
def test_an_sdm630_goes_from_the_name_of_its_profile_to_a_monthly_report(tmp_path):
    def stored(point):
        return [
            row["value"] for row in historian("query", "pumps", point, "--format=jsonl").jsonl()
        ]

    for kwh in (12345.5, 12345.75):
        with on_network([sdm630(kwh)]) as port:
            (tmp_path / "historian.toml").write_text(
                f'site = "north"\n[buses.line1]\nport = "{port}"\n'
                '[devices.pumps]\nprofile = "eastron/sdm630"\nbus = "line1"\naddress = 1\n'
            )
            with start_historian("run") as collector:
                wait_until(lambda kwh=kwh: kwh in stored("energy_import"))
                collector.terminate()
                assert collector.wait(30) == 0
    assert 230.5 in stored("voltage_l1")
    months = historian("report", "pumps", "energy_import", "--by=month", "--format=jsonl").jsonl()
    assert sum(month["quantity"] or 0 for month in months) == pytest.approx(0.25)
    assert (months[-1]["closing"], months[-1]["unit"]) == (12345.75, "kWh")


def test_scan_prints_a_complete_configuration_for_an_sdm630(tmp_path):
    with on_network([sdm630(1.0)]) as port:
        result = historian("scan", port, "--addresses=1", "--gap=0s", "--format=jsonl")
    assert result.jsonl()[0]["profile"] == "eastron/sdm630"
    config = parse_config(result.err[result.err.index("site =") :], tmp_path)
    assert "energy_import" in [each.name for each in config.devices["unit1"].make_adapter().points]


def test_the_list_shows_broken_profiles_and_packages_beside_the_others(install):
    identify = "[[identify]]\nregister = 1\nequals = 2\n[[identify]]\nregister = 3\nequals = 'x'\n"
    install("acme = acme_meters\nlost = absent", {"acme_meters/m100.toml": identify + LEVEL})
    result = historian("profiles", "--format=jsonl")
    rows = {row["name"]: row for row in result.jsonl()}
    assert "m100.toml:6: identify[1].equals: write a number" in rows["acme/m100"]["description"]
    assert rows["eastron/sdm630"]["recognised"]
    assert (result.code, "cannot be found at absent" in result.err) == (0, True)


def test_a_printed_profile_can_be_saved_and_used(tmp_path):
    (tmp_path / "saved.toml").write_text(historian("profiles", "eastron/sdm630").out)
    saved, shipped = (
        parse_config(historian("simulate", *name, "--for=0s").out, tmp_path / "elsewhere").devices
        for name in (["saved.toml"], ["modbus", "--profile", "eastron/sdm630"])
    )
    assert saved == shipped
    points = historian("profiles", "eastron/sdm630", "--format=csv").csv()
    assert ("counter", "energy_import", "kWh") in [tuple(row.values())[:3] for row in points]


def test_a_profile_is_printed_in_utf_8_in_any_locale():
    command = [sys.executable, "-m", "historian", "profiles", "generic/tuf2000m"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert tomllib.loads(printed.decode())["points"]["flow"]["unit"] == "m³/h"


@pytest.mark.parametrize("name", SHIPPED)
def test_a_simulated_profile_is_good_and_moves_and_its_totals_rise(name):
    bench = Bench(Modbus, rehearsal_of(name).simulators[0], {"profile": name})
    polls = []
    for _ in range(3):
        polls.append(bench.poll())
        bench.advance(1800)
    assert {sample.quality for poll in polls for sample in poll.values()} == {"good"}
    assert not bench.alarms
    for point in bench.adapter.points:
        values = [poll[point.name].value for poll in polls]
        if point.counter:
            assert all(0 < before < after for before, after in pairwise(values)), point.name
        elif point.name in ("power", "flow"):
            assert len(set(values)) > 1
            assert all(1 < value < 100 for value in values)


def test_each_simulated_profile_is_recognised_if_it_has_a_signature_and_never_as_another():
    rows = historian("profiles", "--format=jsonl").jsonl()
    simulators = [rehearsal_of(row["name"]).simulators[0] for row in rows]
    for address, simulator in enumerate(simulators, 1):
        simulator.address = address
    line = SimulatedAccess(*simulators)
    line.scan(range(1, len(rows) + 1), gap_seconds=0)
    wanted = [(row["name"],) * row["recognised"] for row in rows]
    assert [found.profiles for found in line.found] == wanted
    assert len(line.wire.requests) < 20 * len(rows)


@pytest.mark.parametrize("word", [0, 0x0070, 0x0020, 341, 0x3333, 0xFFFF])
def test_a_server_that_sends_one_word_everywhere_gets_no_profile(install, word):
    zero = "[[identify]]\nregister = 5\nequals = 0\n"
    install("acme = acme_meters", {"acme_meters/m100.toml": zero + LEVEL})

    class SameWord(Simulator):
        def read(self, table, start, count):
            return word.to_bytes(2) * count

    line = SimulatedAccess(SameWord())
    line.scan([1])
    assert line.found[0].profiles == ()


def test_a_model_code_without_the_profiles_registers_is_no_proof():
    device = RegisterSimulator()
    device.put(Register(0xFC02), 0x0070)
    assert SimulatedAccess(device).scan([1]) == {1: None}


def test_two_profiles_that_fit_are_left_to_the_user(install):
    text = "[[identify]]\nregister = 5\ntype = 'text'\nlength = 2\nequals = 'M100'\n" + LEVEL
    install("acme = acme_meters", {"acme_meters/a.toml": text, "acme_meters/b.toml": text})
    with SimulatedLine(rehearsal_of("acme/a").simulators, "tcp") as line:
        result = historian("scan", line.port, "--addresses=1", "--gap=0s")
    assert '# profile = "acme/a"\n# profile = "acme/b"\n' in result.out


def test_values_in_parts_and_in_shared_registers_are_simulated(tmp_path):
    (tmp_path / "p.toml").write_text("""
        simulation = { battery = 8.7, volume.n = 2, code = 70 }
        [points]
        plain = { register = 0, type = "float64", unit = "m3", counter = true }
        amps = { register = 4, type = "int16", exponent_register = 5, unit = "A" }
        mode = { register = 6, bits = "4-7", states = { 0 = "off", 3 = "on" }, alarm_on = ["off"] }
        signal = { register = 6, bits = "0-3" }
        battery = { register = 7, scale = 0.1 }
        ph = { register = 8, scale = 0.01, valid = [0, 14] }
        n = { register = 14 }
        code = { register = 17, setting = true }
        [points.volume]
        formula = "(whole + fraction) * 10 ** (n - 3) * unit / factor"
        parts.whole = { register = 10, type = "int32" }
        parts.fraction = { register = 12, type = "float32" }
        parts.n = { register = 14 }
        parts.unit = { register = 15, lookup = { 4 = 1000, 5 = 1 } }
        parts.factor = { register = 16 }
        unit = "m3"
        counter = true
    """)
    [simulator] = rehearsal_of("p.toml").simulators
    poll = Bench(Modbus, simulator, {"profile": "p.toml"}).poll()
    values = {name: sample.value for name, sample in poll.items()}
    assert values["volume"] == pytest.approx(values["plain"], abs=0.01)
    assert (values["mode"], values["battery"], values["n"]) == (3, 8.7, 2)
    assert 15 < values["amps"] < 40
    assert 0 < values["ph"] < 14
    assert 0 < values["signal"] < 15
    assert simulator.reply_to(bytes.fromhex("03 0011 0001")) == bytes.fromhex("03 02 0046")
    simulator.reply_to(bytes.fromhex("06 0011 0063"))
    assert simulator.reply_to(bytes.fromhex("03 0011 0001")) == bytes.fromhex("03 02 0063")


def test_a_simulated_configuration_cannot_reach_the_real_store_or_outputs(tmp_path):
    (tmp_path / "plant.toml").write_text("""
        site = "north"
        buses = { a.port = "/dev/ttyS8", b.port = "/dev/ttyS9" }
        outputs.hook = { type = "webhook", url = "http://127.0.0.1:9/" }
        [devices]
        one = { profile = "eastron/sdm630", bus = "a", address = 1, label = "A\\u009b" }
        two = { adapter = "modbus", bus = "b", address = 1, points.level.register = 3 }
        filter = { adapter = "de90", bus = "b", address = 2, enabled = false }
    """)
    result = historian("simulate", "plant.toml", "--for=0s")
    config = parse_config(result.out, tmp_path)
    assert {name: each.address for name, each in config.devices.items()} == {"one": 1, "two": 247}
    assert (config.outputs, config.storage.path) == ({}, tmp_path / "simulated-data")
    assert "not simulated: filter" in result.err
    assert "\x9b" not in result.out


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", ["sdm630"], 'did you mean "eastron/sdm630"?'),
        ("", ["de90", "--profile=p.toml"], "only for the adapter modbus"),
        ("simulation.levle = 1", ["p.toml"], "p.toml:1: simulation.levle: no such point"),
        ("simulation.level = 'x'", ["p.toml"], "p.toml:1: simulation.level: write a number"),
        ("simulation.level.n = 1", ["p.toml"], "p.toml:1: simulation.level.n: no such part"),
        ("[[identify]]\nregistr = 1", ["p.toml"], "p.toml:2: identify[0].registr: unknown key"),
    ],
)
def test_a_mistake_in_what_is_simulated_is_named(tmp_path, text, arguments, message):
    (tmp_path / "p.toml").write_text(f"{text}\n{LEVEL}")
    result = historian("simulate", *arguments, "--for=0s")
    assert result.code == 2
    assert message in result.err
