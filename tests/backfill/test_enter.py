"""`historian enter`, for values that are not the readings of a counter."""

from datetime import UTC
from itertools import count
from types import SimpleNamespace

import pytest

from historian.config.load import load_config
from historian.control import client
from historian.model.errors import Failure
from historian.model.times import DAY_MS, format_time
from historian.store import Reader, Store
from historian.testing import SimulatedLine
from tests.release.plant import HERE
from tests.release.test_store import unpack
from tests.support.counters import at
from tests.support.entering import enter, lab, revisions, rows, stored
from tests.support.importing import HEADER, load, run
from tests.support.plant import collecting, device_table, meter, wait_for_more, write_config

MARCH = at("2026-03-01")


def test_a_value_is_stored_with_who_and_why_also_without_a_store(tmp_path):
    config = lab(tmp_path)
    said = enter(config, "heat", "11,2", "2026-03-01", "--note", "Certificate 114")
    assert "11.2 kWh/m³ for lab.heat at 2026-03-01T00:00:00.000+00:00" in said
    assert stored(config, "heat") == [(MARCH, 11.2)]
    [event] = rows(config, "events", "--kind", "manual")
    assert (event["subject"], event["old"], event["new"]) == ("heat", "", "11.2")
    assert event["message"].endswith(": Certificate 114") and event["actor"] != "collector"


def test_the_ways_to_write_a_value(tmp_path):
    config = lab(tmp_path)
    for day, (point, text, value) in enumerate(
        [
            ("level", "-3,5", -3.5),
            ("level", "1.234", 1.234),
            ("level", "1.234,5", 1234.5),
            ("level", "1,234.5", 1234.5),
            ("level", "1\N{NO-BREAK SPACE}234", 1234),
            ("level", "0,998", 0.998),
            ("heat", "11,234", 11.234),
            ("valve", "Half open", 1),
            ("valve", "0", 0),
        ],
        1,
    ):
        enter(config, point, text, f"2026-03-{day:02}")
        assert stored(config, point)[-1][1] == value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("level nan", "is not a number"),
        ("level -inf", "is not a number"),
        ("level 1e999", "is not a number"),
        ("level 1,234", "Write 1.234 or 1234"),
        ("level 1 --at 2999", "in the future"),
        ("heat 112", "outside the range of lab.heat in `valid`, 9 to 13"),
        ("heat 11 --at 2026-03-01", "use --correct"),
        ("heat 11 --at 2026-03-02 --correct", "2026-03-01T00:00:00.250+00:00 (10 kWh/m³)"),
        ("level 1 --correct", "no value to correct"),
        ("valve ajar", "closed, half open"),
        ("valve 7", "not a state"),
        ("well 10000", "wraps at 10000"),
        ("haet 11", "heat"),
    ],
)
def test_a_refused_value_stores_nothing(tmp_path, arguments, message):
    config = lab(tmp_path, "rollover = 10000")
    enter(config, "heat", "10", "2026-03-01T00:00:00.250")
    result = run(config, "enter", "lab", *arguments.split())
    assert result.code == 2 and message in result.err, result.err
    with Reader(config.storage.path) as reader:
        assert len(list(reader.samples())) == len(list(reader.events(kind="manual"))) == 1


def test_a_revision_covers_the_time_for_which_the_value_is_valid(tmp_path):
    config = lab(tmp_path)
    enter(config, "heat", "10")
    enter(config, "heat", "11", "2026-03-01T06:00")
    enter(config, "heat", "12", "2026-03-01")
    enter(config, "heat", "12.5", "2026-03-01", "--correct")
    six = at("2026-03-01T06:00")
    [(now_ms, _)] = stored(config, "heat")[-1:]
    assert revisions(config) == [
        (now_ms, now_ms + DAY_MS, "a manual value"),
        (six, six + DAY_MS, "a manual value"),
        (MARCH, six, "a manual value"),
        (MARCH, six, "a corrected value"),
    ]


def test_a_correction_replaces_the_value_and_the_log_keeps_the_old_one(tmp_path):
    config = lab(tmp_path)
    enter(config, "heat", "10", "2026-03-01T00:00:00.250")
    enter(config, "heat", "11", "2026-03-02")
    enter(config, "heat", "10.1", rows(config, "query", "lab", "heat")[0]["time"], "--correct")
    enter(config, "heat", "10.2", "2026-03-01T00:00:00", "--correct")
    enter(config, "heat", "11.5", None, "--correct")
    assert "Nothing was changed" in enter(config, "heat", "11.5", None, "--correct")
    assert stored(config, "heat") == [(MARCH + 250, 10.2), (MARCH + DAY_MS, 11.5)]
    changed = [(each["old"], each["new"]) for each in rows(config, "events", "--kind", "manual")]
    assert changed[2:] == [("10", "10.1"), ("10.1", "10.2"), ("11", "11.5")]


def test_a_running_collector_takes_values_and_corrects_only_imported_ones(tmp_path):
    manual = '[devices.lab]\nadapter = "manual"\npoints.well = { counter = true }\n'
    with SimulatedLine([meter()]) as line:
        config = load_config(write_config(tmp_path, line.port, device_table("tank"), manual))
        with collecting(config.path):
            wait_for_more(tmp_path, "tank")
            assert load(config, HEADER + "2026-03-01 00:00,tank,level,4\n").code == 0
            enter(config, "level", "40", "2026-03-01", "--correct", device="tank")
            imported, collected, *_ = rows(config, "query", "tank", "level", "--from", "2026")
            assert imported["value"] == 40
            refused = run(
                config, "enter", "tank", "level", 1, "--at", collected["time"], "--correct"
            )
            assert "was collected" in refused.err
            assert "not a manual point" in run(config, "enter", "tank", "level", 1).err
            enter(config, "well", "100", "2026-03-01")
            assert ": 25." in enter(config, "well", "125")
            assert load(config, HEADER + "2026-03-02 00:00,lab,well,110\n").code == 0
            assert ": 5." in enter(config, "well", "130")
    assert [value for _, value in stored(config, "well_delta")] == [10, 15, 5]


def test_an_import_of_release_0_1_0_is_told_from_collected_values(tmp_path):
    site = unpack(HERE / "0.1.0", tmp_path)
    said = site.attempt("enter meter energy 6300 --at 2026-01-30T06:00 --correct").stderr
    assert "50 kWh" in said and "55 kWh" in said
    with Reader(tmp_path / "data") as reader:
        deltas = [each.value for each in reader.samples("meter", ["energy_delta"])]
        collected = next(reader.samples("meter", ["energy"], newest_first=True))
    assert deltas[:2] == [50, 55]
    time = format_time(collected.time_ms, UTC)
    assert "was collected" in site.attempt(f"enter meter energy 1 --at {time} --correct").stderr


def test_a_command_waits_while_another_one_has_the_store_open(tmp_path, monkeypatch):
    config = lab(tmp_path)
    with Store(config.storage.path) as other:
        clock = SimpleNamespace(monotonic=count().__next__, sleep=lambda _: None)
        monkeypatch.setattr(client, "time", clock)
        with pytest.raises(Failure, match="Try again later"):
            client.perform(config, "enter", device="lab", point="heat", value="10")
        clock.sleep = lambda _: other.close()
        client.perform(config, "enter", device="lab", point="heat", value="11")
    assert [value for _, value in stored(config, "heat")] == [11]


def test_the_consumption_between_two_readings_is_not_repeated_on_later_days(tmp_path):
    config = lab(tmp_path)
    enter(config, "well", "100", "2026-03-01")
    enter(config, "well", "190", "2026-03-08")
    found = rows(config, "query", "lab", "well_delta", "--every", "1d")
    assert [(row["time"][:10], row["value"]) for row in found] == [("2026-03-08", 90)]
    assert rows(config, "gaps", "lab", "--to", "2026-04") == []
