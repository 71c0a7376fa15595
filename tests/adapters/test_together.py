"""All five instruments on one line, in mixed framings, through the real collector."""

import pytest

from historian.config import plugins
from historian.modbus.pdu import HARMLESS_FUNCTIONS
from historian.store import Reader
from historian.testing import SimulatedLine
from historian.testing.example import Example
from tests.support.plant import collecting, events, samples, write_config
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

ADAPTERS = ("flow38", "de90", "flowsic600", "fluidwell", "dosing")


def plant(in_ascii, with_tables):
    """The simulators, and the device tables of the adapters' examples."""
    simulators, tables = {}, []
    for address, name in enumerate(ADAPTERS, 1):
        example = Example.of(plugins.load_adapter(name))
        keys = {"address": address, "framing": "ascii" if name in in_ascii else "rtu"}
        simulators[name] = example.simulator_class(**keys)
        if name == "dosing":  # Its audit would otherwise take ten seconds.
            simulators[name].deaf_seconds, keys["gap"] = 0, "1ms"
        text = example.toml(name, **keys)
        tables.append(text if with_tables else text.split(f"[devices.{name}.tables")[0])
    return simulators, tables


def rows(folder, measurement, **tags):
    with Reader(folder / "data") as reader:
        return list(reader.rows(measurement, tags))


def is_collected(folder):
    """Whether every poll, clock job and audit has left its mark."""
    good = {(each.device, each.point) for each in samples(folder) if each.quality == "good"}
    polled = {(name, plugins.load_adapter(name).points[0].name) for name in ADAPTERS}
    audited = {
        "flow38": "serial_number",
        "de90": "language",
        "flowsic600": "modbus_address",
        "fluidwell": "k_factor",
        "dosing": "clean_time",
    }
    clocks = {("flowsic600", "clock_offset"), ("dosing", "clock_offset")}
    marks = (rows(folder, "settings", device=name, setting=last) for name, last in audited.items())
    return good >= polled | clocks and all(marks)


@pytest.mark.parametrize(
    ("in_ascii", "with_tables"), [({"flowsic600"}, False), ({"fluidwell"}, True)]
)
def test_they_share_a_line_and_write_nothing_unless_a_table_asks(tmp_path, in_ascii, with_tables):
    simulators, tables = plant(in_ascii, with_tables)
    with (
        SimulatedLine(simulators.values()) as line,
        collecting(write_config(tmp_path, line.port, *tables, bus='timeout = "10s"')),
    ):
        wait_until(lambda: is_collected(tmp_path), "every poll, job and audit", 90)
        if with_tables:
            wait_until(lambda: rows(tmp_path, "tables"), "the sweep")
    assert [each for each in samples(tmp_path) if each.quality == "bad"] == []
    assert events(tmp_path, "link") == []
    writes = [(r.unit, r.pdu[:3]) for r in line.requests if r.pdu[0] not in HARMLESS_FUNCTIONS]
    index, options = (4, b"\x10\0\x0d"), (4, b"\x10\0\x0c")
    assert writes == ([index, options, options] if with_tables else [])
    swept = [round(row.fields["factor"] * 1e6) for row in rows(tmp_path, "tables")]
    assert swept == [factor for _, factor in simulators["fluidwell"].table if with_tables]
