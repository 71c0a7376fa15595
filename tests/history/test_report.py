"""Reports from a real store, and the `consumption` rows that must agree with them."""

from collections import defaultdict
from dataclasses import replace
from datetime import time
from zoneinfo import ZoneInfo

import pytest

from historian.history.report import report, report_cells
from historian.model.queries import ReportRow
from historian.model.samples import Column, Counting, Layout
from historian.model.spans import decimal
from historian.store import Reader, Store
from tests.support.cli import historian
from tests.support.counters import Meter, at, consumption, site
from tests.support.store import HandClock, settle

BERLIN = 'timezone = "Europe/Berlin"'


def save(meter):
    with Store(meter.config.storage.path) as store:
        meter.commit(store)
    return meter


def rows(config, by, start=None, end=None):
    with Reader(config.storage.path) as reader:
        return list(
            report(reader, config, "meter", "volume", by, start and at(start), end and at(end))
        )


def total(figures):
    return sum(decimal(figure or 0.0) for figure in figures)


def steady(config, start, hours, first=1000):
    """1 m³/h, read every 6 minutes."""
    return Meter(config, start, 360, scale=0.1).read(*range(first, first + hours * 10 + 1))


@pytest.mark.parametrize(
    ("midnight", "quantities"),
    [("2024-10-26T00:00+02:00", [24, 25]), ("2024-03-30T00:00+01:00", [24, 23])],
)
def test_days_run_from_local_midnight_when_the_clocks_change(tmp_path, midnight, quantities):
    config = site(tmp_path, BERLIN)
    save(steady(config, midnight, sum(quantities)))
    days = rows(config, "day")
    assert [(day.quantity, day.coverage, day.estimated) for day in days] == [
        (quantity, 1, 0) for quantity in quantities
    ]
    assert (days[0].start_ms, days[0].opening, days[0].closing) == (at(midnight), 100, 124)
    assert [hour.quantity for hour in rows(config, "hour")] == [1] * sum(quantities)


@pytest.mark.parametrize("day_starts", [time(0), time(2, 30), time(6, 30), time(6, 10)])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kathmandu", "Australia/Lord_Howe"])
def test_hours_add_up_to_days_and_days_to_months_in_a_calendar_chosen_later(
    tmp_path, zone, day_starts
):
    meter = Meter(site(tmp_path), "2024-03-30T07:03", 420, scale=0.01)
    meter.read(*(5000 + 7 * n + n % 5 for n in range(500)))
    meter.wait(6 * 86400 + 17)
    save(meter.read(*range(9001, 9400)))
    config = replace(meter.config, timezone=ZoneInfo(zone), day_starts=day_starts)
    hours, days, months = (rows(config, by) for by in ("hour", "day", "month"))
    assert total(month.quantity for month in months) == decimal(43.99)
    for parts, wholes in ((hours, days), (days, months)):
        for whole in wholes:
            inside = [part for part in parts if whole.start_ms <= part.start_ms < whole.end_ms]
            assert total(part.quantity for part in inside) == decimal(whole.quantity)
            assert total(part.estimated for part in inside) == decimal(whole.estimated)


@pytest.mark.parametrize(("then", "now"), [("00:00", "06:30"), ("06:10", "06:10")])
def test_a_burst_just_before_the_contract_hour_stays_in_its_day(tmp_path, then, now):
    top = 'timezone = "Asia/Kathmandu"\nday_starts = "{}"'
    meter = Meter(site(tmp_path, top.format(then)), f"2024-03-02T{now}+05:45", 60)
    meter.wait(-120)
    save(meter.read(100, 200, 300, 300, 300, 301))
    assert [day.quantity for day in rows(site(tmp_path, top.format(now)), "day")] == [200, 1]


def test_a_gap_is_spread_over_its_periods_and_what_is_unknown_has_no_figure(tmp_path):
    config = site(tmp_path)
    meter = steady(config, "2024-03-01T10:30", 1)
    meter.wait(2 * 3600 - 360)
    save(meter.read(1070, 1071, 1072))
    hours = rows(config, "hour", "2024-03-01T09:00", "2024-03-01T15:00")
    assert [hour[2:9] for hour in hours] == [
        (None, None, None, "m³", 0, None, None),
        (100, 100.5, 0.5, "m³", 0.5, 0, 0),
        (100.5, 102.5, 2, "m³", 0.5, 1.5, 0),
        (102.5, 105.5, 3, "m³", 0, 3, 0),
        (105.5, 107.2, 1.7, "m³", 0.2, 1.5, 0),
        (None, None, None, "m³", 0, None, None),
    ]


def test_a_reading_inside_a_gap_that_wraps_is_one_that_the_meter_showed(tmp_path):
    meter = Meter(site(tmp_path), rollover=1000).read(940)
    meter.wait(3 * 3600 - 10)
    save(meter.read(90, 90, 90))
    assert [hour.closing for hour in rows(meter.config, "hour")] == [990, 40, 90, 90]
    assert [hour.wrapped for hour in rows(meter.config, "hour")] == [0, 1000, 0, 0]


def test_nothing_is_summed_across_a_change_of_unit(tmp_path):
    meter = Meter(site(tmp_path), every=360).read(10, 11, 12)
    meter.describe(unit="kg")
    save(meter.read(*range(5000, 5010)))
    assert [(day.quantity, day.unit) for day in rows(meter.config, "day")] == [(2, "m³"), (9, "kg")]
    assert [row.fields["quantity"] for row in consumption(meter.config, "hour")] == [7]


@pytest.mark.parametrize("when", ["2023-11-05", "2024-03-01T00:00", "2024-03-01T01:03"])
def test_an_adjustment_from_before_a_change_of_unit_is_in_the_old_one(tmp_path, when):
    meter = steady(site(tmp_path), "2024-03-01T01:00", 30)
    meter.describe(unit="L")
    config = save(meter.read(5000, 5001)).config
    options = ("--at", when, "--quantity", "7", "--note", "bypass")
    assert historian("adjust", "meter", "volume", *options, "-c", config.path).code == 0
    assert [day.unit for day in rows(config, "day") if day.adjustment] == ["m³"]
    assert total(row.fields["quantity"] for row in consumption(config, "day")) == 31
    with Reader(config.storage.path) as reader:
        earlier = reader.rows("historian_by_day", {"historian_unit": "m³"})
        assert total(row.fields["quantity"] for row in earlier) == 31 + 7 - 1


def test_totals_remain_after_their_samples_expire(tmp_path):
    config, clock = site(tmp_path), HandClock(at("2024-06-01"))
    with Store(config.storage.path, keep_seconds=86400, clock=clock.clock) as store:
        steady(config, "2024-03-01", 48).commit(store)
        settle(store)
    with Reader(config.storage.path) as reader:
        assert not list(reader.samples())
    assert [day.quantity for day in rows(config, "day")] == [24, 24]


def test_totals_survive_a_salvage_and_a_backup(tmp_path):
    config = site(tmp_path)
    save(steady(config, "2024-03-01T00:06", 3))
    before = rows(config, "hour")
    (config.storage.path / "damage-seen").touch()
    with Store(config.storage.path) as store:
        settle(store)
    assert list(config.storage.path.glob("damaged-*"))
    copy = tmp_path / "copy" / "data"
    copy.mkdir(parents=True)
    assert historian("backup", copy / "history.db", "-c", config.path).code == 0
    assert rows(config, "hour") == rows(site(copy.parent), "hour") == before != []


def test_a_companion_is_shown_beside_its_counter(tmp_path):
    meter = Meter(site(tmp_path))
    for name, counts in (("volume_error", (7, 9)), ("volume", (100, 130))):
        counting = Counting(companion="volume_error" if name == "volume" else None)
        meter.layout = Layout("meter", "modbus", (Column(name, "m³", counting=counting),))
        meter.read(*counts)
    command = ("report", "meter", "volume_delta", "-c", save(meter).config.path)
    assert historian(*command, "--format", "jsonl").jsonl() == [
        {
            "start": "2024-03-01T00:00:00.000+00:00",
            "end": "2024-03-02T00:00:00.000+00:00",
            "opening": 100,
            "closing": 130,
            "quantity": 30,
            "unit": "m³",
            "coverage": 0.000116,
            "estimated": 0,
            "adjustment": 0,
            "volume_error": 2,
            "excluded": 0,
            "wrapped": 0,
            "device": "meter",
            "point": "volume",
        }
    ]
    table = historian(*command, "--from", "2024-02-29").out
    assert "volume_error" in table
    assert "unknown" in table


@pytest.mark.parametrize(
    ("names", "hint"),
    [
        (("metre", "volume"), '"meter"'),
        (("meter", "volum"), '"volume"'),
        (("meter", "flow"), "not a counter"),
    ],
)
def test_a_wrong_name_is_explained(tmp_path, names, hint):
    config = save(steady(site(tmp_path), "2024-03-01", 1)).config
    result = historian("report", *names, "-c", config.path)
    assert (result.code, hint in result.err) == (2, True)


def test_a_period_is_written_once_when_it_is_settled(tmp_path):
    config = site(tmp_path)
    meter = Meter(config, "2024-03-31T22:00", 360, scale=0.1)
    for first in range(1000, 1032, 4):
        save(meter.read(*range(first, first + 4)))
        written = consumption(config)
    assert [
        (row.tags["period"], row.time_ns // 10**6, *row.fields.values()) for row in written
    ] == [
        ("month", at("2024-03-01"), 2, round(2 / 744, 6), 0),
        ("day", at("2024-03-31"), 2, round(2 / 24, 6), 0),
        ("hour", at("2024-03-31T22:00"), 1, 1, 0),
        ("hour", at("2024-03-31T23:00"), 1, 1, 0),
        ("hour", at("2024-04-01T00:00"), 1, 1, 0),
    ]
    assert written[0].tags == {"device": "meter", "point": "volume", "period": "month"}
    assert list(written[0].fields) == ["quantity", "coverage", "estimated"]


def test_each_adjustment_is_a_difference_one_nanosecond_later(tmp_path):
    config = save(steady(site(tmp_path), "2024-03-01", 30)).config
    consumption(config)
    for quantity in ("12.5", "-2.2"):
        options = ("--at", "2024-03-01T10:20", "--quantity", quantity, "--note", "bypass")
        assert historian("adjust", "meter", "volume", *options, "-c", config.path).code == 0
    start_ns = at("2024-03-01") * 10**6
    assert [
        (row.time_ns - start_ns, *row.fields.values()) for row in consumption(config, "day")
    ] == [
        (0, 24, 1, 0),
        (1, 12.5, 0, 0),
        (2, -2.2, 0, 0),
        (86400 * 10**9, 6, 0.25, 0),
    ]
    assert total(row.fields["quantity"] for row in consumption(config, "month")) == decimal(40.3)
    day = rows(config, "day")[0]
    assert (day.quantity, day.adjustment, day.closing - day.opening) == (34.3, 10.3, 24)
    events = historian(
        "events", "--kind", "counter", "--format", "jsonl", "-c", config.path
    ).jsonl()
    assert [(each["new"], "bypass" in each["message"]) for each in events] == [
        ("12.5", True),
        ("-2.2", True),
    ]
    assert events[0]["actor"] not in ("", "collector")


@pytest.mark.parametrize(
    "wrong", [("--quantity", "nan"), ("--quantity", "0"), ("--at", "2999"), ("--note", " ")]
)
def test_an_invalid_adjustment_is_refused(tmp_path, wrong):
    config = save(steady(site(tmp_path), "2024-03-01", 1)).config
    options = ("--at", "2024-03-01", "--quantity", "1", "--note", "why", *wrong)
    result = historian("adjust", "meter", "volume", *options, "-c", config.path)
    assert (result.code, wrong[0] in result.err) == (2, True)
    assert [day.adjustment for day in rows(config, "day")] == [0]


def test_a_clock_that_steps_back_loses_nothing_in_reports_or_rows(tmp_path):
    config = site(tmp_path)
    meter = Meter(config, "2024-03-01", 360, is_synchronised=True, scale=0.1)
    consumption(save(meter.read(*range(1000, 1031))).config)
    meter.time_ms -= 2 * 3_600_000
    save(meter.read(*range(1031, 1061)))
    told = defaultdict(list)
    for row in consumption(config, "hour"):
        told[row.time_ns // 10**6].append(row.fields)
    hours = rows(config, "hour")
    assert [(hour.quantity, hour.coverage) for hour in hours] == [(1, 1), (2, 1), (2, 1), (1, 1)]
    for hour in hours:
        assert total(each["quantity"] for each in told[hour.start_ms]) == hour.quantity
        assert total(each["coverage"] for each in told[hour.start_ms]) == 1


def test_a_year_holds_its_months_and_begins_at_the_contract_hour(tmp_path):
    config = site(tmp_path, BERLIN + '\nday_starts = "06:00"')
    save(steady(config, "2024-12-31T06:00+01:00", 30))
    years = historian(
        "report", "meter", "volume", "--by", "year", "--format", "jsonl", "-c", config.path
    )
    assert [(year["start"][:16], year["quantity"]) for year in years.jsonl()] == [
        ("2024-01-01T06:00", 24),
        ("2025-01-01T06:00", 6),
    ]


def test_an_excluded_step_is_in_the_period_in_which_the_reading_changed(tmp_path):
    meter = Meter(site(tmp_path), "2024-03-01T00:00", 1800).read(500, 510, 520, 530, 7, 17, 27)
    assert [
        (h.opening, h.closing, h.quantity, h.excluded) for h in rows(save(meter).config, "hour")
    ] == [
        (500, 520, 20, 0),
        (520, 7, 10, -523),
        (7, 27, 20, 0),
    ]


@pytest.mark.parametrize("name", ["excluded", "device"])
def test_a_companion_keeps_a_name_that_is_also_a_key_of_the_report(name):
    row = ReportRow(0, 1, 0, 5, 5, "m³", 1, 0, 0, companion=2, excluded=0, wrapped=0)
    cells = report_cells(row, "meter", "volume", name)
    assert (list(cells).index(name), cells[name]) == (9, 2)
