"""Awkward histories, constructed line by line in a real InfluxDB, and what the panels show."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.cli import historian
from tests.support.configs import plant
from tests.support.grafana import View, boards_in, provisioning, shown
from tests.support.influx import Influx

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
CONFIG = plant(
    top='timezone = "Europe/Berlin"\nday_starts = "06:00"',
    point="""unit = "m3/h"
high = 100
[devices.meter.points.volume]
register = 2
unit = "m3"
counter = true
[devices.pool]
adapter = "dosing"
bus = "line1"
address = 2
reading_unit = "pH"
[devices.gas]
adapter = "flowsic600"
bus = "line1"
address = 3
dialect = "sick"
""",
)


def berlin(text):
    return (
        int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
        * 1000
    )


NOW = berlin("2025-02-10 12:00")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panels")
    (folder / "historian.toml").write_text(CONFIG)
    assert historian("dashboards", folder, "-c", folder / "historian.toml").code == 0
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with Influx(folder / "influx") as influx:
        yield influx


class History:
    """Each line is also written for a second site, whose name begins alike, half a second on."""

    def __init__(self, influx, folder):
        self.influx, self.folder = influx, folder
        influx.query('CREATE DATABASE "historian"')

    def add(self, *rows, nanoseconds=0):
        self.influx.write(
            "\n".join(
                f"{series},site={site} {fields} {(time_ms + late) * 10**6 + nanoseconds}"
                for time_ms, series, fields in rows
                for site, late in (("plant", 0), ("plant2", 500))
            )
        )

    def open(self, name, now_ms=NOW, **options):
        return View(self.influx, boards_in(self.folder)[name], now_ms, **options)


@pytest.fixture
def history(server, folder):
    yield History(server, folder)
    server.query('DROP DATABASE "historian"')


def sample(time_ms, fields, quality="good"):
    return time_ms, f"modbus,device=meter,quality={quality}", fields


def today(time_ms, quantity):
    return time_ms, "historian_today,device=meter,point=volume", f"quantity={quantity}"


def by(period, unit="m³"):
    return f"historian_by_{period},device=meter,point=volume,historian_unit={unit}"


def days_so_far(times_ms, zone, day_starts):
    """A row at each time, with one unit for each time since the day began."""
    counted, day = 0, None
    for time_ms in times_ms:
        local = datetime.fromtimestamp(time_ms / 1000, ZoneInfo(zone))
        before, day = day, local.toordinal() - (f"{local:%H:%M}" < day_starts)
        counted = counted + 1 if day == before else 1
        yield today(time_ms, counted)


def alarm(time_ms, subject, new, severity="warning", device=",device=meter"):
    series = f"events{device},kind=alarm,subject={subject},severity={severity}"
    return time_ms, series, f'message="{subject} {new}",old="",new="{new}",actor="collector"'


def tiles(views, title):
    results = shown(*((view, view.panel(title)) for view in views))
    return [result["tiles"] for result in results]


def fields(view, title, position=0):
    return shown((view, view.panel(title, position)))[0]["fields"]


def test_present_value_is_the_latest_of_either_quality_and_never_a_stale_one(history):
    history.add(
        sample(NOW, "flow=12.5"),
        sample(NOW + 10 * SECOND, "flow=13.5", "uncertain"),
        sample(NOW + 20 * SECOND, "flow=120"),
    )
    seen = []
    for seconds in (5, 15, 25, 55):
        view = history.open("overview", NOW + seconds * SECOND)
        panel = view.panel("Flow")
        panel["targets"][0]["query"] += " AND time <= now()"  # The future is not there yet.
        seen.append((view, panel))
    assert [(t["text"], t["colour"]) for s in shown(*seen) for t in s["tiles"]] == [
        ("12.5 m³/h", "text"),
        ("13.5 m³/h (uncertain)", "orange"),
        ("120 m³/h", "red"),
        ("No value", "text"),
    ]


def test_a_site_and_a_device_that_never_answered_show_nothing_of_another(history):
    rows = ('points,point=flow unit="x"', "modbus,quality=good flow=7", "link up=1,alarm_level=0")
    history.influx.write(
        "\n".join(row.replace(" ", ",site=a,device=a ") + f" {NOW * 10**6}" for row in rows)
    )
    view = history.open("meter")
    assert (view.values["site"], view.values["device"]) == ("plant", "meter")
    found = [tiles([view], title)[0][0]["text"] for title in ("Condition", "Flow")]
    assert found == ["Unknown", "No value"]


def test_trend_keeps_peaks_draws_gaps_and_tells_uncertain_values_apart(history):
    history.add(
        sample(NOW - 80 * SECOND, "flow=1"),
        sample(NOW - 70 * SECOND, "flow=9"),
        sample(NOW - 40 * SECOND, "flow=7", "uncertain"),
        sample(NOW - 20 * SECOND, "flow=2"),
    )
    assert fields(history.open("meter", since="80s"), "Flow", 1) == {
        "flow": [5, None, None, 2, None],
        "flow (uncertain)": [None, None, 7, None, None],
        "Lowest": [1, None, None, 2, None],
        "Highest": [9, None, None, 2, None],
    }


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


def test_bars_at_the_edges_of_the_range_hold_their_whole_hour(history):
    hour = by("hour")
    history.add(*((NOW + n * HOUR, hour, "quantity=4") for n in range(-5, 5)))
    history.add(*((NOW + n * HOUR, hour, "quantity=2") for n in range(-5, 5)), nanoseconds=1)
    view = history.open("meter", NOW + 25 * MINUTE, since="2h")
    _before, *in_view, _after = fields(view, "Volume: consumption")["volume (m³)"]
    assert in_view == [6, 6, 6]


def test_totals_keep_every_count_of_a_fine_meter(history, tmp_path):
    file = tmp_path / "historian.toml"
    file.write_text(CONFIG.replace("counter = true", "counter = true\nscale = 0.000001"))
    assert historian("dashboards", tmp_path, "-c", file).code == 0
    history.folder = tmp_path
    day = by("day")
    history.add(today(NOW - HOUR, "0.000432"), (NOW - DAY, day, "quantity=1.234567"))
    [[so_far]] = tiles([history.open("overview")], "Volume today")
    [[total, *_]] = tiles([history.open("consumption")], "Total")
    assert (so_far["text"], total["text"]) == ("0.000432 m³", "1.234567")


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
def test_the_last_whole_month_is_in_the_default_range(history, now):
    february = berlin("2025-02-01 06:00")
    history.add((february, by("month"), "quantity=28,estimated=0,coverage=1"))
    table = fields(history.open("consumption", berlin(now), period="month"), "Periods")
    assert (table["Start"], table["Quantity"]) == ([february], [28])


def standing(time_ms, subject, state, severity="warning", device=",device=meter"):
    level = ["info", "warning", "critical"].index(severity)
    texts = f'state="{state}",severity="{severity}",message="About {subject}"'
    series = f"historian_alarms{device},subject={subject}"
    return time_ms, series, f"{texts},alarm_level={level},since={NOW - 500 * DAY}"


def test_standing_alarms_are_those_whose_last_row_is_not_clear_and_the_worst_come_first(history):
    history.add(
        standing(NOW - 23 * HOUR, "old", "active", "critical"),
        standing(NOW - 3 * HOUR, "gone", "active"),
        standing(NOW - 2 * HOUR, "gone", "clear"),
        standing(NOW + 300 * DAY, "gone", "active"),
        standing(NOW - 3 * HOUR, "known", "active"),
        standing(NOW - 2 * HOUR, "known", "acknowledged"),
        standing(NOW - HOUR, "own", "active", "info", device=""),
    )
    table = fields(history.open("events"), "Standing alarms")
    assert list(table) == ["Severity", "Device", "Alarm", "Message", "Since", "State"]
    since = NOW - 500 * DAY
    assert list(zip(*table.values(), strict=True)) == [
        ("critical", "meter", "old", "About old", since, "active"),
        ("warning", "meter", "known", "About known", since, "acknowledged"),
        ("info", "", "own", "About own", since, "active"),
    ]
    assert fields(history.open("pool"), "Standing alarms") == {}


def test_annotations_mark_warnings_and_changes_and_have_no_null(history):
    change = "events,device=meter,kind=write,subject=k,severity=info", 'message="k was written"'
    history.add(alarm(NOW - HOUR, "own", "active", device=""), (NOW - MINUTE, *change))
    view = history.open("health")
    marks = [view.series(each["target"]["query"]) for each in view.board["annotations"]["list"]]
    assert [series["values"] for [series] in marks] == [
        [[NOW - HOUR, "own active", "own", "alarm", "warning"]],
        [[NOW - MINUTE, "k was written", "k", "write", "info"]],
    ]
    assert fields(history.open("events", kind=["write"]), "Changes")["Subject"] == ["k"]


def test_setpoints_are_held_are_never_a_false_zero_and_show_only_while_in_use(history):
    def setting(time_ms, name, value):
        return time_ms, f"settings,device=pool,setting={name}", f'value="{value}"'

    long_ago, lately = NOW - 20 * HOUR, NOW - MINUTE
    history.add(
        setting(long_ago, "pump1_mode", "proportional"),
        setting(long_ago, "pump1_setpoint1", 7.2),
        setting(lately, "pump1_setpoint1", 7.4),
        setting(long_ago + HOUR, "pump1_setpoint2", -7.8),
        *(setting(long_ago, f"{name}_mode", "disabled") for name in ("pump2", "relay1")),
        *(setting(long_ago, f"{n}_setpoint{k}", 0) for n in ("pump2", "relay1") for k in (1, 2)),
        setting(lately, "relay1_mode", "on/off"),
        setting(lately, "relay1_setpoint1", 7),
        (lately, "dosing,device=pool,quality=good", "reading=7"),
    )
    drawn = fields(history.open("pool", NOW + SECOND, since="121s"), "Reading and setpoints")
    assert drawn["pump1_setpoint1"][-5:] == [7.2, 7.2, 7.4, 7.4, 7.4]
    assert set(drawn["pump1_setpoint2"]) == {-7.8}
    assert drawn["relay1_setpoint1"] == [7, 7, 7]
    assert not drawn.get("pump2_setpoint1")
    assert drawn["reading"] == [None, None, 7, None, None]


def test_path_without_a_value_has_no_deviation(history):
    series = "flowsic600,device=gas,quality=good"
    history.add(
        (NOW - 40 * SECOND, series, "sound_speed=400,path1_sound_speed=401"),
        (NOW - 20 * SECOND, series, "sound_speed=400"),
        (NOW, series, "path1_sound_speed=401"),
    )
    drawn = fields(history.open("gas", since="40s"), "Deviation in the speed of sound")
    assert drawn["path1_sound_speed"] == [pytest.approx(0.25), None, None]


def flags_shown(view):
    [result] = shown((view, view.panel("Condition and status flags")))
    return {
        name
        for name, settings in result["settings"].items()
        if not settings.get("custom", {}).get("hideFrom", {}).get("viz")
    }


def test_a_short_fault_shows_in_a_long_range_and_other_flags_do_not(history):
    series = "dosing,device=pool,quality=good"
    history.add(
        (NOW - 50 * SECOND, series, "alarm_flow=1,alarm_level=0"),
        (NOW - 40 * SECOND, series, "alarm_flow=0,alarm_level=0"),
        (NOW - 40 * SECOND, "link,device=pool", "up=1,alarm_level=0"),
    )
    assert flags_shown(history.open("pool")) == {"Condition", "No flow"}


@pytest.mark.parametrize(
    ("words", "meanings"),
    [
        ("system_status=3,extended_status=0", set()),
        (f"extended_status={1 << 24}", {"Temperature failure", "Conversion disturbed"}),
        (
            f"system_status={1 | 1 << 2 | 1 << 6},extended_status={1 << 31}",
            {
                "Measurement invalid in system status",
                "Check request",
                "Path2 failure in system status",
                "Factory test mode",
            },
        ),
    ],
)
def test_status_words_show_what_their_bits_mean(history, words, meanings):
    history.add((NOW - MINUTE, "flowsic600,device=gas,quality=good", words))
    assert flags_shown(history.open("gas")) == meanings


def test_condition_tells_the_link_and_the_worst_alarm_and_is_unknown_once_silent(history):
    rows = ("up=1,alarm_level=0", "up=1,alarm_level=1", "up=1,alarm_level=2", "up=0,alarm_level=1")
    seen = []
    for fields_text in rows:
        history.add((NOW - MINUTE, "link,bus=line1,device=meter", fields_text))
        seen += tiles([history.open("meter")], "Condition")
    seen += tiles([history.open("meter", NOW + 2 * MINUTE)], "Condition")
    texts = ["OK", "Warning", "Critical alarm", "Not answering", "Unknown"]
    assert [tile["text"] for [tile] in seen] == texts


def firing(history):
    """Each rule that fires, with its labels, as its own reducer and threshold have it."""
    [group] = provisioning(history.folder / "alerting/historian-plant.yaml")["groups"]
    fired = []
    for rule in group["rules"]:
        query, reduce, judge = rule["data"]
        assert (reduce["model"]["expression"], judge["model"]["expression"]) == ("A", "B")
        view = View(history.influx, {}, NOW, since=f"{query['relativeTimeRange']['from']}s")
        found = view.series(query["model"]["query"])
        evaluator = judge["model"]["conditions"][0]["evaluator"]
        beyond = {"lt": float.__lt__, "gt": float.__gt__}[evaluator["type"]]
        fired += [(rule["title"], {})] * (not found and rule["noDataState"] == "Alerting")
        fired += [
            (rule["title"], each.get("tags", {}))
            for each in found
            if beyond(float(each["values"][-1][1]), float(evaluator["params"][0]))
        ]
    return fired


def test_alerts_fire_for_their_own_cause_and_site(history):
    history.add((NOW - 6 * MINUTE, "collector", "heartbeat=1"))
    history.influx.write(f"collector,site=plant2 heartbeat=1 {NOW * 10**6}")
    assert firing(history) == [("Collector silent at plant", {})]

    history.add(
        (NOW - MINUTE, "collector", "heartbeat=1"),
        (NOW - MINUTE, "link,bus=line1,device=meter", "up=1"),
        (NOW - 30 * SECOND, "link,bus=line1,device=meter", "up=0"),
        alarm(NOW - MINUTE, "mild", "active"),
        alarm(NOW - MINUTE, "over", "clear", "critical"),
        alarm(NOW - HOUR, "past", "active", "critical"),
    )
    assert firing(history) == []

    history.add(
        (NOW - MINUTE, "link,bus=line1,device=pool", "up=0"),
        alarm(NOW - MINUTE, "memory", "active", "critical"),
    )
    assert firing(history) == [
        ("Device offline at plant", {"device": "pool"}),
        ("Critical event at plant", {"device": "meter", "subject": "memory"}),
    ]


def test_retention_policy_is_read_where_the_collector_writes(history, tmp_path):
    (tmp_path / "c.toml").write_text(
        CONFIG + '[outputs.a]\ntype="influxdb"\nbucket="historian/r p"'
    )
    assert historian("dashboards", tmp_path, "-c", tmp_path / "c.toml").code == 0
    history.add(sample(NOW, "flow=12.5"))
    history.influx.query('CREATE RETENTION POLICY "r p" ON "historian" DURATION INF REPLICATION 1')
    history.influx.query('SELECT * INTO "r p".:MEASUREMENT FROM /.*/ GROUP BY *')
    history.add(sample(NOW, "flow=99"))
    view = View(history.influx, boards_in(tmp_path)["overview"], NOW)
    assert view.values["site"] == "plant"
    assert tiles([view], "Flow")[0][0]["number"] == 12.5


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
def test_today_is_right_at_every_hour_around_a_change(history, tmp_path, zone, day_starts, changes):
    (tmp_path / "c.toml").write_text(
        CONFIG.replace("Europe/Berlin", zone).replace("06:00", day_starts)
    )
    assert historian("dashboards", tmp_path, "-c", tmp_path / "c.toml").code == 0
    board = boards_in(tmp_path)["overview"] | {"templating": {"list": []}}
    for change in changes:
        noon = berlin(f"{change} 12:00")
        quarters = range(noon - 3 * DAY, noon + 2 * DAY, 15 * MINUTE)
        history.add(*days_so_far(quarters, zone, day_starts))
        counted, expected, found = 0, {}, {}
        for at in quarters:
            local = datetime.fromtimestamp(at / 1000, ZoneInfo(zone))
            counted = 1 if f"{local:%H:%M}" == day_starts else counted + 1
            if at >= noon - 36 * HOUR and at % HOUR == 0:
                view = View(history.influx, board, at + MINUTE)
                query = view.panel("Volume today")["targets"][0]["query"]
                [series] = view.series(query.replace("$site", "plant"))
                expected[str(local)], found[str(local)] = counted, series["values"][-1][1]
        assert found == expected
