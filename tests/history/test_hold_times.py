"""No value is repeated in a period that has none, and values with an origin outlast downtime."""

from dataclasses import replace

import pytest

from historian.config.load import load_config
from historian.history.stored import StoredHistory
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.queries import Query, Selection
from historian.model.samples import ABSENT, NOT_APPLICABLE, Column, Layout, Mark, Poll
from historian.model.times import DAY_MS, format_time, parse_time
from historian.store import Store
from tests.support.importing import HEADER, load, run
from tests.support.store import settle

pytestmark = pytest.mark.slow

SITE = """
site = "north"
timezone = "Europe/Berlin"

[buses.line]
port = "tcp://127.0.0.1:1"

[devices.meter]
adapter = "modbus"
bus = "line"
address = 1
interval = "1d"
points.flow = { register = 0 }
points.volume = { register = 1, counter = true }

[devices.lab]
adapter = "manual"
points.density = { holds = "2d" }
points.price = {}

[devices.station]
adapter = "calculated"
points.double = { formula = "2 * meter.flow", when = "meter.flow > 1" }
points.hours = { integrate = "meter.flow > 1", per = "1h", unit = "h" }
"""


class Site:
    def __init__(self, folder, compacts):
        (path := folder / "historian.toml").write_text(SITE)
        self.config, self._compacts = load_config(path), compacts

    def at(self, text):
        return parse_time(text, self.config.timezone, self.config.day_starts, 0)

    def text(self, time_ms):
        return time_ms and format_time(time_ms, self.config.timezone)[5:16]

    def commit(self, **records):
        with Store(self.config.storage.path) as store:
            store.commit(Changes(**records))
            if self._compacts:
                settle(store)

    def load(self, times, name="meter,flow"):
        rows = "".join(f"2025-{time},{name},{100 + n}\n" for n, time in enumerate(times))
        assert load(self.config, HEADER + rows).code == 0
        self.commit()

    def stop(self, start, end):
        events = [
            Event(self.at(f"2025-{time}"), "", "collector", subject, "info", "")
            for time, subject in ((start, "stop"), (end, "start"))
        ]
        self.commit(events=events)

    def buckets(self, device="meter", point="flow", every="1d", end=None):
        with StoredHistory(self.config) as history:
            rows = history.query(Query([device, point], None, end and f"2025-{end}", every))
            return [self.text(row.time_ms).removesuffix("T00:00") for row in rows]

    def gaps(self, device="meter"):
        with StoredHistory(self.config) as history:
            rows = history.gaps(Selection(device)).records
            return [(self.text(gap.start_ms), self.text(gap.end_ms), gap.reason) for gap in rows]

    def series(self, device, point, start=None, stops=()):
        selection = Selection(device, [point], start and self.at(f"2025-{start}"))
        stops_ms = [self.at(f"2025-{each}") for each in stops]
        with StoredHistory(self.config) as history:
            found = list(history.series(selection, stops_ms))
            assert list(history.series(selection, stops_ms, newest_first=True)) == found[::-1]
        return [(self.text(each.time_ms), each.reason) for each in found]


@pytest.fixture(params=["fresh", "compacted"])
def site(request, tmp_path):
    return Site(tmp_path, request.param == "compacted")


DAYS = ["10-01", "10-02", "10-03", "10-08", "10-09"]


@pytest.mark.parametrize("point", ["flow", "volume"])
@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        [f"{day}T06:00" for day in DAYS],
        ["10-01T18:03", "10-02T17:51", "10-03T18:20", "10-05T18:00", "10-06T18:10"],
        ["10-01"],
        ["10-25", "10-26", "10-27", "10-29"],
        ["03-28", "03-29", "03-30", "04-02"],
    ],
)
def test_days_without_an_imported_value_have_no_row(site, times, point):
    site.load(times, f"meter,{point}")
    assert site.buckets(point=point) == [time[:5] for time in times]


@pytest.mark.parametrize(
    "days", [["10-01", "10-08"], ["10-01", "10-02", "10-06", "10-10", "10-14"]]
)
def test_gaps_are_not_taken_for_the_usual_spacing(site, days):
    site.load(days)
    assert site.buckets() == days


@pytest.mark.parametrize(
    ("days", "hours"),
    [
        (["10-24", "10-25", "10-26"], 73),
        (["10-25", "10-26", "10-27"], 73),
        (["03-28", "03-29", "03-30"], 71),
    ],
)
def test_the_last_daily_value_ends_with_its_day_when_the_clocks_change(site, days, hours):
    site.load(days)
    assert len(site.buckets(every="1h")) == hours


def test_a_monthly_value_ends_with_its_month(site):
    site.load(["01-01", "02-01", "05-01", "06-01"])
    assert len(site.buckets()) == 31 + 28 + 31 + 30
    assert site.gaps() == [
        ("03-01T00:00", "05-01T00:00", "not_polled"),
        ("07-01T00:00", None, "not_polled"),
    ]


def test_trends_gaps_and_series_end_a_value_where_queries_do(site):
    site.load(DAYS)
    site.stop("10-02T12:00", "10-05")
    with StoredHistory(site.config) as history:
        trend = history.trend("meter", "flow", site.at("2025-10-01"), site.at("2025-10-12"), 11)
    assert [site.text(each.start_ms)[:5] for each in trend.buckets if each.mean] == DAYS
    assert site.gaps() == [
        ("10-04T00:00", "10-05T00:00", "collector_stopped"),
        ("10-05T00:00", "10-08T00:00", "not_polled"),
        ("10-10T00:00", None, "not_polled"),
    ]
    assert site.series("meter", "flow", "10-03T12:00", ["10-03T13:00"]) == [
        ("10-04T00:00", "not_collected"),
        ("10-08T00:00", ""),
        ("10-09T00:00", ""),
        ("10-10T00:00", "not_collected"),
    ]


def test_values_that_are_held_for_three_days_fill_no_missing_day(site):
    """Release 0.1.0 stored this layout for an interval of a day, whether imported or collected."""
    old = Layout("meter", "modbus", (Column("flow", hold_seconds=3 * 86400),))
    polls = [Poll(old, site.at(f"2025-{day}T06:00"), [1.0]) for day in DAYS]
    failed = Poll(old, polls[-1].time_ms + DAY_MS, [ABSENT], {0: Mark("bad", "timeout")})
    site.commit(polls=[*polls, failed])
    assert site.buckets() == DAYS
    assert site.buckets(end="10-04T12:00") == DAYS[:3]


def test_monthly_readings_of_another_time_fill_no_missing_day(site):
    site.load(["01-01", "02-01", "03-01"], "meter,volume")
    site.load(DAYS, "meter,volume")
    assert [day for day in site.buckets(point="volume") if day > "10"] == DAYS


@pytest.mark.parametrize(("hold_seconds", "every"), [(630, "5m"), (10800, "15m")])
def test_a_collected_value_gives_a_row_until_it_turns_bad_also_after_an_import(
    site, hold_seconds, every
):
    layout = Layout("meter", "modbus", (Column("flow", hold_seconds=hold_seconds),))
    failed = Poll(layout, site.at("2025-11-01T00:03"), [ABSENT], {0: Mark("bad", "timeout")})
    site.commit(polls=[Poll(layout, site.at("2025-10-31T23:59"), [1.0]), failed])
    site.load(DAYS)
    assert site.buckets(every=every)[-1] == "11-01"


def test_a_manual_value_is_valid_for_its_holds_whether_or_not_the_collector_runs(site):
    site.load(["10-01", "10-08"], "lab,density")
    site.stop("10-01T12:00", "10-05")
    assert site.buckets("lab", "density") == ["10-01", "10-02", "10-08", "10-09"]
    assert len(site.buckets("lab", "density", "30m")) == 4 * 48
    assert site.gaps("lab") == [
        ("10-03T00:00", "10-08T00:00", "not_entered"),
        ("10-10T00:00", None, "not_entered"),
    ]


def test_a_point_that_does_not_apply_has_no_rows_and_no_gap(site):
    layout = Layout("station", "calculated", (Column("double", hold_seconds=7200),))
    on = Poll(layout, site.at("2025-10-01"), [4.0])
    off = Poll(layout, site.at("2025-10-01T01:00"), [ABSENT], {0: NOT_APPLICABLE})
    site.commit(polls=[on, off, replace(on, time_ms=site.at("2025-10-02"))])
    assert site.buckets("station", "double", "1h") == ["10-01", "10-02", "10-02T01:00"]
    assert site.gaps("station") == [("10-02T00:00", None, "not_polled")]
    assert site.series("station", "double")[1] == ("10-01T01:00", "not_applicable")


@pytest.mark.parametrize(
    ("device", "point", "advice"),
    [("lab", "price", "historian enter"), ("station", "hours", "historian report station hours")],
)
def test_a_configured_point_without_samples_is_no_error(tmp_path, device, point, advice):
    site = Site(tmp_path, False)
    site.load(["10-01"], "lab,density")
    site.commit(polls=[Poll(Layout("station", "calculated", (Column("double"),)), 1, [4.0])])
    result = run(site.config, "query", device, point)
    assert (result.code, advice in " ".join(result.err.split())) == (0, True)
