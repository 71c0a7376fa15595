"""What the tiles and trends of measured values show for unusual histories."""

import pytest

from tests.dashboards.histories import CONFIG, HOUR, MINUTE, NOW, SECOND, fields, tiles
from tests.support.grafana import shown

pytestmark = pytest.mark.slow


def sample(time_ms, fields, quality="good"):
    return time_ms, f"modbus,device=meter,quality={quality}", fields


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


def test_setpoints_are_held_are_never_a_false_zero_and_show_only_while_in_use(history):
    def setting(time_ms, name, value):
        return time_ms, f"settings,device=pool,setting={name}", f'value="{value}"'

    long_ago, recently = NOW - 20 * HOUR, NOW - MINUTE
    history.add(
        setting(long_ago, "pump1_mode", "proportional"),
        setting(long_ago, "pump1_setpoint1", 7.2),
        setting(recently, "pump1_setpoint1", 7.4),
        setting(long_ago + HOUR, "pump1_setpoint2", -7.8),
        *(setting(long_ago, f"{name}_mode", "disabled") for name in ("pump2", "relay1")),
        *(setting(long_ago, f"{n}_setpoint{k}", 0) for n in ("pump2", "relay1") for k in (1, 2)),
        setting(recently, "relay1_mode", "on/off"),
        setting(recently, "relay1_setpoint1", 7),
        (recently, "dosing,device=pool,quality=good", "reading=7"),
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


def test_retention_policy_is_read_where_the_collector_writes(history):
    history.generate_dashboards(CONFIG + '[outputs.a]\ntype="influxdb"\nbucket="historian/r p"')
    history.add(sample(NOW, "flow=12.5"))
    history.influx.query('CREATE RETENTION POLICY "r p" ON "historian" DURATION INF REPLICATION 1')
    history.influx.query('SELECT * INTO "r p".:MEASUREMENT FROM /.*/ GROUP BY *')
    history.add(sample(NOW, "flow=99"))
    view = history.open("overview")
    assert view.values["site"] == "plant"
    assert tiles([view], "Flow")[0][0]["number"] == 12.5
