"""A device's `measurement`, and what `check` says about the columns of one."""

import pytest

from historian.config import plugins
from historian.config.load import load_config
from historian.history.points import declared_layout
from historian.testing.example import Example
from tests.support.cli import historian
from tests.support.plant import write_config

INFLUX = '[outputs.central]\ntype = "influxdb"\nurl = "http://127.0.0.1:8086"'
WEBHOOK = '[outputs.pager]\ntype = "webhook"\nurl = "http://127.0.0.1:8080"'


def device(name, address, points, more="", each=""):
    text = f'[devices.{name}]\nadapter = "modbus"\nbus = "line1"\naddress = {address}\n{more}\n'
    return text + "".join(f"points.p{n} = {{ register = {n}{each} }}\n" for n in points)


@pytest.fixture
def warnings(tmp_path):
    def run(*tables, output=INFLUX):
        result = historian(
            "check", "-c", write_config(tmp_path, "tcp://127.0.0.1", *tables, output)
        )
        assert result.code == 0, result.err
        return " ".join(result.err.split())

    return run


def test_tags_time_and_deltas_count(warnings):
    assert warnings(device("plc", 1, range(196))) == ""
    assert warnings(device("plc", 1, range(98), each=", counter = true")) == ""
    assert "needs 202 columns" in warnings(device("plc", 1, range(99), each=", counter = true"))
    said = warnings(device("plc", 1, range(197)))
    assert "devices.plc.measurement: the measurement modbus needs 201 columns" in said
    assert "Serverless takes 200" in said
    assert "split this device's points" in said
    assert "Core" not in warnings(device("plc", 1, range(496)))
    assert "Core takes 500" in warnings(device("plc", 1, range(497)))


def test_devices_that_share_a_measurement_count_together(warnings):
    first = device("a", 1, range(150))
    assert warnings(first, device("b", 2, range(150))) == ""
    said = warnings(first, device("b", 2, range(100, 260)))
    assert "devices.b.measurement: the measurement modbus needs 264 columns" in said
    assert "2 devices share it" in said
    assert warnings(first, device("b", 2, range(100, 260), 'measurement = "pumps"')) == ""


def test_without_an_influxdb_output_there_is_no_warning(warnings):
    assert warnings(device("plc", 1, range(600)), output=WEBHOOK) == ""


def test_the_tables_of_all_devices_count_together(warnings):
    def tank(name, address):
        text = Example.of(plugins.load_adapter("fluidwell")).toml(name, address=address)
        for table in range(10):
            columns = (f'{{ name = "{name}_{table}_{n}", bytes = 1 }}' for n in range(10))
            text += f"[devices.{name}.tables.t{table}]\nvariable = {2000 + 20 * table}\n"
            text += f"columns = [{', '.join(columns)}]\n"
        return text

    assert warnings(tank("a", 1)) == ""
    assert "a.tables: the measurement tables needs 208" in warnings(tank("a", 1), tank("b", 2))


@pytest.mark.parametrize(
    "adapter", ["de90", "dosing", "flow38", "flowsic600", "fluidwell", "modbus"]
)
def test_every_adapter_fits_and_takes_a_measurement(tmp_path, warnings, adapter):
    example = Example.of(plugins.load_adapter(adapter))

    assert warnings(example.toml("a", measurement="north"), example.toml("b", address=9)) == ""

    devices = load_config(tmp_path / "historian.toml").devices.values()
    assert [declared_layout(each).measurement for each in devices] == ["north", adapter]


@pytest.mark.parametrize("adapter", ["de90", "modbus"])
@pytest.mark.parametrize("name", ["events", "Two words", 3])
def test_a_wrong_measurement_is_shown_at_its_key(tmp_path, adapter, name):
    text = Example.of(plugins.load_adapter(adapter)).toml("a", measurement=name)

    result = historian("check", "-c", write_config(tmp_path, "tcp://127.0.0.1", text))

    assert (result.code, "devices.a.measurement" in result.err) == (2, True)
