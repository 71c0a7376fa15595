"""What the panels of consumption show across periods, corrections and changes of the clock."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.dashboards.histories import (
    CONFIG,
    DAY,
    HOUR,
    MINUTE,
    NOW,
    berlin,
    fields,
    tiles,
)
from tests.support.grafana import boards_in, panels_of, run_query, shown


def today(time_ms, quantity):
    return time_ms, "historian_today,device=meter,point=volume", f"quantity={quantity}"


def by(period, unit="m³"):
    return f"historian_by_{period},device=meter,point=volume,historian_unit={unit}"


def days_so_far(times_ms, zone, day_starts):
    """Yield a row for each time. The quantity rises by one and starts again each day."""
    counted, day = 0, None
    for time_ms in times_ms:
        local = datetime.fromtimestamp(time_ms / 1000, ZoneInfo(zone))
        before, day = day, local.toordinal() - (f"{local:%H:%M}" < day_starts)
        counted = counted + 1 if day == before else 1
        yield today(time_ms, counted)


@pytest.mark.slow
def test_today_follows_the_contract_hour_through_changes_of_the_clock(history):
    """One unit an hour, counted at half past."""
    for start in ("2024-10-25 00:30", "2025-03-28 00:30"):
        hours = range(berlin(start), berlin(start) + 4 * DAY, HOUR)
        history.add(*days_so_far(hours, "Europe/Berlin", "06:00"))
    expected = {
        "2024-10-26 05:59": "24.000 m³",
        "2024-10-26 06:10": "No value",
        "2024-10-26 07:00": "1.000 m³",
        "2024-10-27 05:59": "25.000 m³",
        "2024-10-27 09:00": "3.000 m³",
        "2024-10-28 05:59": "24.000 m³",
        "2025-03-30 05:59": "23.000 m³",
        "2025-03-30 09:00": "3.000 m³",
        "2025-03-31 05:59": "24.000 m³",
    }
    found = tiles([history.open("overview", berlin(now)) for now in expected], "Volume today")
    assert dict(zip(expected, (tile["text"] for [tile] in found), strict=True)) == expected


@pytest.mark.slow
def test_bars_at_the_edges_of_the_range_hold_their_whole_hour(history):
    hour = by("hour")
    history.add(*((NOW + n * HOUR, hour, "quantity=4") for n in range(-5, 5)))
    history.add(*((NOW + n * HOUR, hour, "quantity=2") for n in range(-5, 5)), nanoseconds=1)
    view = history.open("meter", NOW + 25 * MINUTE, since="2h")
    _before, *in_view, _after = fields(view, "Volume: consumption")["volume (m³)"]
    assert in_view == [6, 6, 6]


@pytest.mark.slow
def test_totals_keep_every_count_of_a_fine_meter(history):
    history.generate_dashboards(
        CONFIG.replace("counter = true", "counter = true\nscale = 0.000001")
    )
    day = by("day")
    history.add(today(NOW - HOUR, "0.000432"), (NOW - DAY, day, "quantity=1.234567"))
    [[so_far]] = tiles([history.open("overview")], "Volume today")
    [[total, *_]] = tiles([history.open("consumption")], "Total")
    assert (so_far["text"], total["text"]) == ("0.000432 m³", "1.234567")


@pytest.mark.slow
def test_corrections_are_summed_into_their_period_and_units_are_kept_apart(history):
    days = [berlin(f"2025-02-0{day} 06:00") for day in (6, 7, 8)]
    history.add(*((day, by("day"), "quantity=10,estimated=0,coverage=0.5") for day in days))
    history.add((days[0], by("hour"), "quantity=1,estimated=0,coverage=1"))
    history.add((days[1], by("day"), "quantity=-2.5,estimated=1,coverage=0.25"), nanoseconds=1)
    history.add((days[1], by("day", "L"), "quantity=900,estimated=0,coverage=0.25"))
    view = history.open("consumption", days[2])
    table, chart, total = shown(
        *((view, view.panel(title)) for title in ("Periods", "Each $period", "Total"))
    )
    assert list(table["fields"]) == ["Start", "Quantity", "Unit", "Estimated", "Coverage"]
    assert sorted(zip(*table["fields"].values(), strict=True)) == [
        (days[0], 10, "m³", 0, 0.5),
        (days[1], 7.5, "m³", 1, 0.75),
        (days[1], 900, "L", 0, 0.25),
    ]
    assert chart["fields"]["Quantity (m³)"] == [10, 7.5]
    assert {tile["title"]: tile["text"] for tile in total["tiles"]} == {
        "Quantity (L)": "900.000",
        "Estimated (L)": "0.000",
        "Quantity (m³)": "17.500",
        "Estimated (m³)": "1.000",
    }


@pytest.mark.parametrize("now", ["2025-03-01 07:00", "2025-03-31 23:00"])
@pytest.mark.slow
def test_the_last_whole_month_is_in_the_default_range(history, now):
    february = berlin("2025-02-01 06:00")
    history.add((february, by("month"), "quantity=28,estimated=0,coverage=1"))
    table = fields(history.open("consumption", berlin(now), period="month"), "Periods")
    assert (table["Start"], table["Quantity"]) == ([february], [28])


@pytest.mark.parametrize(
    ("zone", "day_starts", "changes"),
    [
        ("Europe/Berlin", "00:00", ("2024-10-27", "2025-03-30")),
        ("Europe/Berlin", "22:00", ("2024-10-27", "2025-03-30")),
        ("America/Chicago", "09:00", ("2024-11-03", "2025-03-09")),
        ("Australia/Adelaide", "00:30", ("2024-10-06", "2025-04-06")),
        ("Asia/Kathmandu", "05:15", ("2024-10-06",)),
    ],
)
def test_today_is_right_at_every_hour_around_a_change(history, zone, day_starts, changes):
    history.generate_dashboards(CONFIG.replace("Europe/Berlin", zone).replace("06:00", day_starts))
    panels = panels_of(boards_in(history.folder)["overview"])
    query = next(each["targets"][0]["query"] for each in panels if each["title"] == "Volume today")
    for change in changes:
        noon = berlin(f"{change} 12:00")
        quarters = range(noon - 3 * DAY, noon + 2 * DAY, 15 * MINUTE)
        history.add(*days_so_far(quarters, zone, day_starts))
        counted, expected, found = 0, {}, {}
        for at in quarters:
            local = datetime.fromtimestamp(at / 1000, ZoneInfo(zone))
            counted = 1 if f"{local:%H:%M}" == day_starts else counted + 1
            if at >= noon - 36 * HOUR and at % HOUR == 0:
                *_, row = run_query(history.influx, query, at + MINUTE, site="plant")
                _time, quantity = row.values()
                expected[str(local)], found[str(local)] = counted, quantity
        assert found == expected
