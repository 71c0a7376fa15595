from pathlib import Path

import pytest

from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.store import Store
from tests.support.cli import historian, run_historian, start_historian

CONFIG = """
site = "plant"
timezone = "Europe/Berlin"
day_starts = "06:00"
[outputs.central]
type = "influxdb"
url = "http://127.0.0.1:8086"
bucket = "historian"
token = "${A_SECRET_THAT_ONLY_THE_SERVICE_HAS}"
[buses.line]
port = "/dev/ttyUSB0"
[devices.fresh]
adapter = "modbus"
bus = "line"
address = 1
points.level.register = 0
"""
SIX_MS = 1_772_341_200_000  # 2026-03-01 06:00 in Berlin.
WATER = Layout("water", "meter", (Column("flow", "m³/h"), Column("volume", "m³")))


def store(folder, **changes):
    with Store(folder / "data") as opened:
        opened.commit(Changes(**changes))


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """A site whose device `water` has been removed from the configuration."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "historian.toml").write_text(CONFIG)
    polls = [
        Poll(WATER, SIX_MS - 1, [12.300000190734863, 12345678.125]),
        Poll(WATER, SIX_MS, [-0.5, 12345678.25]),
        Poll(WATER, SIX_MS + 1000, [ABSENT, 12345678.5], {0: Mark("bad", "timeout")}),
    ]
    events = [
        Event(SIX_MS - 1, "", "collector", "start", "info", "The collector started"),
        Event(SIX_MS, "water", "setting", "offset", "warning", "=cmd()", "-5", "7", "instrument"),
        Event(SIX_MS + 1, "ghost", "link", "down", "warning", "No answer"),
    ]
    store(tmp_path, polls=polls, events=events)


def test_query_gives_everything_by_default_even_of_a_removed_device():
    rows = historian("query", "--format", "jsonl").jsonl()
    assert len(rows) == 6
    assert rows[0]["value"] == 12.300000190734863
    assert rows[4] == {
        "time": "2026-03-01T06:00:01.000+01:00",
        "device": "water",
        "point": "flow",
        "value": None,
        "unit": "m³/h",
        "quality": "bad",
        "reason": "timeout",
        "state": "",
    }


def test_range_is_half_open_and_a_date_begins_at_the_contract_hour():
    span = ("--from", "2026-03-01", "--to", "2026-03-01T06:00:01")
    rows = historian("query", "water", "flow", *span, "--format", "csv").csv()
    assert [(row["time"], row["value"]) for row in rows] == [
        ("2026-03-01T06:00:00.000+01:00", "-0.5")
    ]


def test_relative_time_is_not_taken_for_an_option():
    assert len(historian("query", "--from", "-36000d", "--format", "csv").csv()) == 6


def test_empty_range_says_where_the_samples_are():
    result = historian("query", "water", "--to", "2026", "--format", "csv")
    assert (result.code, result.out) == (0, "time,device,point,value,unit,quality,reason,state\n")
    assert "2026-03-01T05:59:59.999+01:00 to 2026-03-01T06:00:01.000+01:00" in result.err


def test_configured_device_without_samples_is_no_mistake():
    result = historian("query", "fresh", "level")
    assert (result.code, result.out) == (0, "")
    assert "No samples are stored yet" in result.err


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("query Watr", 'did you mean "water"?'),
        ("events boiler", "choose from fresh, water"),
        ("query flow", "is a point of water"),
        ("query water flow volme", 'did you mean "volume"?'),
        ("events --kind alarms", "'alarm'"),
        ("query --from soon", "--from: 'soon' is not a time"),
        ("query --from 2026-03-01 --to 2026-03-01", "give the next day"),
        ("query -c other.toml", "other.toml does not exist"),
    ],
)
def test_mistake_exits_2_with_a_remedy(arguments, says):
    result = historian(*arguments.split())
    assert (result.code, result.out) == (2, "")
    assert says in result.err


def test_environment_names_the_configuration_and_the_option_overrides_it(tmp_path, monkeypatch):
    (tmp_path / "new").mkdir()
    (tmp_path / "new/site.toml").write_text(CONFIG)
    monkeypatch.setenv("HISTORIAN_CONFIG", "new/site.toml")
    result = historian("query")
    assert result.code == 1
    assert "There is no store" in result.err
    assert historian("query", "-c", "historian.toml").code == 0


def test_event_has_every_key():
    assert historian("events", "water", "--format", "jsonl").jsonl() == [
        {
            "id": 2,
            "time": "2026-03-01T06:00:00.000+01:00",
            "device": "water",
            "kind": "setting",
            "subject": "offset",
            "severity": "warning",
            "message": "=cmd()",
            "old": "-5",
            "new": "7",
            "actor": "instrument",
        }
    ]


@pytest.mark.parametrize(
    ("arguments", "subjects"),
    [
        ([], ["start", "offset", "down"]),
        (["--kind", "link"], ["down"]),
        (["ghost"], ["down"]),
        (["--to", "2026-03-01"], ["start"]),
    ],
)
def test_event_filters(arguments, subjects):
    rows = historian("events", *arguments, "--format", "csv").csv()
    assert [row["subject"] for row in rows] == subjects


def test_closed_pipe_is_quiet(tmp_path):
    store(tmp_path, polls=[Poll(WATER, SIX_MS + 2000 + n, [1.0, 2.0]) for n in range(5000)])
    with start_historian("query", "--format", "csv") as process:
        assert process.stdout.readline().startswith("time,")
        process.stdout.close()
        assert process.stderr.read() == ""


def test_full_disk_fails_with_a_message():
    with (
        Path("/dev/full").open("w") as full,
        start_historian("query", stdout=full) as process,
    ):
        assert process.stderr.read() == "Error: No space left on device.\n"
        assert process.wait() == 1


def test_json_is_valid_in_a_locale_without_superscripts(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert run_historian("query", "--format", "jsonl").jsonl()[0]["unit"] == "m³/h"


def test_query_aggregates_by_the_sites_day():
    arguments = ("query", "water", "volume", "--every", "1d", "--agg", "last", "--format", "jsonl")
    assert [(row["time"], row["value"]) for row in historian(*arguments).jsonl()] == [
        ("2026-02-28T06:00:00.000+01:00", 12345678.125),
        ("2026-03-01T06:00:00.000+01:00", 12345678.5),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--agg", "max"), "such as --every 1h"),
        (("--every", "15"), 'write "15s"'),
        (("--every", "0s"), "at least 1ms"),
        (("--every", "36h"), "whole days"),
        (("--every", "1mo"), "week, month or year"),
        (("--every", "1h", "--agg", "min,avg"), 'no aggregate "avg"; choose from mean'),
        (("--between", "2-4"), "like 02:00-04:00"),
        (("--between", "24:00-02:00"), "like 02:00-04:00"),
        (("--between", "02:00-2:00"), "two different times"),
        (("water.flow", "volume"), '"volume" is not DEVICE.POINT'),
        (("water.flow", "water.volme"), 'did you mean "volume"?'),
        (("fresh.level", "--every", "1d", "--agg", "outside"), "[devices.fresh.points.level]"),
        (("water.flow", "--every", "1d", "--agg", "outside"), "not in the configuration"),
        (("--every", "1d", "--agg", "outside"), "none of these points has any"),
    ],
)
def test_a_wrong_bucket_names_its_remedy(arguments, message):
    result = historian("query", *arguments)
    assert (result.code, message in " ".join(result.err.split())) == (2, True)


def test_events_on_a_screen_are_shown_with_their_severity_and_actor(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert historian("events").out.splitlines()[2:] == [
        "2026-03-01 05:59:59          collector  The collector started",
        "2026-03-01 06:00:00  water   setting    =cmd() [warning, at the instrument]",
        "2026-03-01 06:00:00  ghost   link       No answer [warning]",
    ]


def minutes(of, start, end, *values):
    """A poll every ten seconds, between two numbers of minutes after six o'clock."""
    return [Poll(of, SIX_MS + at * 1000, list(values)) for at in range(start * 60, end * 60, 10)]


def lines(arguments):
    result = historian("query", *arguments.split(), "--format", "csv")
    assert result.code == 0, result.err
    return [line.replace(":00.000+01:00", "") for line in result.out.splitlines()]


LEVEL = Layout("fresh", "modbus", (Column("level", hold_seconds=10),))


def test_each_aggregate_has_a_row_that_shows_how_thin_its_bucket_is(tmp_path):
    store(tmp_path, polls=minutes(LEVEL, 0, 7, 1.0) + minutes(LEVEL, 7, 14, 3.0))
    assert lines("fresh.level --every 1d --agg max --agg min,mean --agg max") == [
        "time,device,point,value,unit,quality,reason,state,agg,coverage",
        "2026-03-01T06:00,fresh,level,3.0,,good,,,max,0.009722",
        "2026-03-01T06:00,fresh,level,1.0,,good,,,min,0.009722",
        "2026-03-01T06:00,fresh,level,2.0,,good,,,mean,0.009722",
    ]


def test_a_point_is_taken_only_from_the_device_that_is_named_with_it(tmp_path):
    gas = Layout("gas", "meter", WATER.columns)
    store(tmp_path, polls=[Poll(gas, SIX_MS, [7.0, 8.0])])
    assert lines("water.flow gas.volume --from 2026-03-01 --to 2026-03-01T06:00:01")[1:] == [
        "2026-03-01T06:00,gas,volume,8.0,m³,good,,",
        "2026-03-01T06:00,water,flow,-0.5,m³/h,good,,",
    ]


def test_wide_rows_repeat_nothing_and_say_what_they_leave_out(tmp_path):
    doubtful = Poll(LEVEL, SIX_MS + 60_000, [9.0], {0: Mark("uncertain", "why")})
    store(tmp_path, polls=[Poll(LEVEL, SIX_MS, [2.0]), doubtful])
    assert lines("water.flow fresh.level --wide --from 2026-03-01") == [
        "time,water.flow,fresh.level",
        "2026-03-01T06:00,-0.5,2.0",
        "2026-03-01T06:00:01.000+01:00,,",
        "2026-03-01T06:01,,",
    ]
    assert "bad or uncertain: 2." in historian("query", "water.flow", "fresh.level", "--wide").err


def test_a_wide_bucket_has_a_row_for_each_aggregate_and_the_lowest_coverage(tmp_path):
    store(tmp_path, polls=minutes(LEVEL, 0, 2, 4.0))
    assert lines("water.volume fresh.level --wide --every 1m --agg count,min --from 2026-03") == [
        "time,water.volume,fresh.level,agg,coverage",
        "2026-03-01T06:00,2,6,count,0.516667",
        "2026-03-01T06:00,12345678.25,4.0,min,0.516667",
        "2026-03-01T06:01,,6,count,1.0",
        "2026-03-01T06:01,,4.0,min,1.0",
    ]


@pytest.mark.parametrize("every", ["", "--every 1h"])
def test_a_wide_column_has_one_unit(tmp_path, every):
    litres = Layout("water", "meter", (Column("flow", "L/s"),))
    store(tmp_path, polls=[Poll(WATER, SIX_MS + 50_000, [3.6, 1.0]), *minutes(litres, 1, 2, 1.0)])
    result = historian("query", "water.flow", "--wide", *every.split())
    change = "2026-03-01T06:01:00.000+01:00"
    assert (result.code, result.out) == (2, "")
    assert f'from "m³/h" to "L/s" at {change}' in result.err
    for side in ("--from", "--to"):
        assert len(lines(f"water.flow --wide {every} {side} {change}")) > 1


def test_outside_leaves_out_points_without_limits_and_values_in_another_unit(tmp_path):
    (tmp_path / "historian.toml").write_text(CONFIG + "points.level.high = 2\n")
    feet = Layout("fresh", "modbus", (Column("level", "ft", hold_seconds=10),))
    polls = minutes(feet, 0, 30, 9.0) + minutes(LEVEL, 30, 33, 3.0) + minutes(LEVEL, 33, 45, 2.0)
    store(tmp_path, polls=polls)
    assert lines("--every hour --agg outside")[1:] == [
        "2026-03-01T06:00,fresh,level,180.0,s,good,,,outside,0.25"
    ]
