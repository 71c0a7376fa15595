"""How long imported values are valid, and the revisions that an import records."""

import pytest

from historian import host
from historian.config.load import load_config
from historian.model.revisions import Revision
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader
from tests.support.counters import at, site
from tests.support.importing import HEADER, collect, load, load_hourly

LAB = """
[devices.lab]
adapter = "manual"
points.calorific_value = { unit = "kWh/m3", holds = "2d" }
points.price = {}

[devices.station]
adapter = "calculated"
points.double = { formula = "2 * lab.price" }
"""


@pytest.fixture
def config(tmp_path):
    path = site(tmp_path).path
    path.write_text(path.read_text() + LAB)
    return load_config(path)


def revisions(config):
    with Reader(config.storage.path) as reader:
        return list(reader.revisions(0).values())


def test_a_revision_includes_the_hold_time_of_the_last_row(config):
    for _ in range(2):
        load_hourly(config, "2024-03-01", [1, 2, 3], "flow")
    times_ms = at("2024-03-01"), at("2024-03-01") + 3 * HOUR_MS
    assert revisions(config) == [
        Revision("meter", "flow", *times_ms, "an import", host.user_name())
    ]


def test_the_revision_of_a_counter_includes_the_whole_outage_that_was_filled(config):
    collect(config, "2024-03-01", *range(1000, 1011))
    collect(config, "2024-03-01T09:00", *range(1090, 1101))
    load_hourly(config, "2024-03-01T03:00", [101, 102])
    assert [each[1:4] for each in revisions(config)] == [
        ("volume", at("2024-03-01T01:00"), at("2024-03-01T09:00"))
    ]


def test_values_for_a_manual_device_keep_the_hold_time_of_their_point(config):
    load(config, HEADER + "2024-03-01,lab,calorific_value,11\n2024-03-01,lab,price,3\n")
    own = [each for each in revisions(config) if each.device == "lab"]
    assert [(each.end_ms - each.start_ms) / DAY_MS for each in own] == [2, 400]
    with Reader(config.storage.path) as reader:
        assert {each.origin for each in reader.columns()["lab"].values()} == {"entered"}


def test_a_calculated_point_cannot_be_imported(config):
    result = load(config, HEADER + "2024-03-01,lab,price,3\n2024-03-01,station,double,6\n")
    assert (result.code, "line 3" in result.err, "recalculate" in result.err) == (2, True, True)
    assert revisions(config) == []
