"""The past of `formula` points, and the command `recalculate` on calculated points."""

import random

import pytest

from historian.history.points import declared_layout
from historian.model.batch import Changes
from historian.model.samples import ABSENT, NOT_APPLICABLE, Mark, Poll
from historian.model.times import format_time
from historian.service import serving
from historian.store import Reader
from tests.support.calculated import FollowedSite, enter, write_site
from tests.support.counters import at
from tests.support.importing import HEADER, load, run

POWER = 'points.power = { formula = "inlet.flow * lab.heat", unit = "kW" }'
ENERGY = 'points.energy = { total = "inlet.volume * lab.heat", unit = "kWh" }'
START_MS = at("2024-03-01")


def samples(reader, point):
    """Return the seconds since the start, and the value or the reason, of each sample."""
    return [
        ((each.time_ms - START_MS) // 1000, each.reason or each.value)
        for each in reader.samples("station", [point])
    ]


def poll_with_live_values(site, flows, values):
    """Poll the inlet each minute, and store a calculated poll one second later."""
    layout = declared_layout(site.config.devices["station"])
    for flow, value in zip(flows, values, strict=True):
        site.poll("inlet", flow=flow)
        site.wait(1)
        marks = {0: value} if isinstance(value, Mark) else {}
        if value is not None:
            poll = Poll(layout, site.now_ms, [ABSENT if marks else value], marks)
            site.commit(Changes(polls=[poll]))
        site.wait(59)


def follow_live_values(site):
    """Each point waits until the live values from before the change are stored."""
    for _ in range(3):
        site.follow()
        site.wait(1)


def test_a_corrected_value_replaces_the_samples_at_their_own_times(tmp_path):
    with FollowedSite(tmp_path, f'interval = "1m"\n{POWER}') as site:
        enter(site, "2024-03-01", 10)
        poll_with_live_values(site, [1, 2, 3], [10.0, 20.0, 30.0])
        enter(site, "2024-03-01", 11.2)
        follow_live_values(site)
        assert samples(site.reader, "power") == [(1, 11.2), (61, 22.4), (121, 33.6)]
        (event,) = site.reader.events("station")
        assert "Its samples were replaced" in event.message


def test_a_late_value_fills_the_time_in_which_the_point_was_bad(tmp_path):
    points = f'interval = "1m"\n{POWER}\npoints.twice.formula = "2 * power"'
    with FollowedSite(tmp_path, points) as site:
        for flow in (1, 2, None, 4):
            site.poll("inlet", flow=flow)
            site.wait(60)
        site.wait(3600)
        enter(site, "2024-03-01T00:01", 10)
        follow_live_values(site)
        bad, stale = "bad_input:inlet.flow", "stale_input:inlet.flow"
        assert samples(site.reader, "power") == [(60, 20), (120, bad), (180, 40), (360, stale)]
        assert [value for _, value in samples(site.reader, "twice")] == [
            40, "bad_input:station.power", 80, "bad_input:station.power"
        ]  # fmt: skip


def test_a_condition_that_is_false_gives_no_sample_in_the_past_either(tmp_path):
    points = 'interval = "1m"\npoints.v = { formula = "inlet.flow", when = "inlet.flow > 1" }'
    with FollowedSite(tmp_path, points) as site:
        poll_with_live_values(site, [2, 0, 0, 3], [2.0, NOT_APPLICABLE, None, 3.0])
        site.recalculate("v", "2024-03-01")
        follow_live_values(site)
        assert samples(site.reader, "v") == [(1, 2), (181, 3)]
        assert not list(site.reader.events("station"))


def test_recalculate_keeps_the_live_values_of_the_present_formula(tmp_path):
    points = 'interval = "1m"\npoints.v.formula = "inlet.flow"'
    with FollowedSite(tmp_path, points.replace("inlet", "2 * inlet")) as site:
        poll_with_live_values(site, [1, 2], [2.0, 4.0])
        site.configure(points)
        # The third poll of the inlet ended too late for the live value.
        poll_with_live_values(site, [3, 4, 5], [3.0, 3.0, 5.0])
        site.log("stop")
        site.wait(600)
        site.recalculate("v", "2024-03-01")
        follow_live_values(site)
        assert samples(site.reader, "v") == [(1, 1), (61, 2), (121, 3), (181, 3), (241, 5)]
        site.configure(points + "\npoints.v.valid = [0, 3]")
        site.recalculate("v", "2024-03-01")
        follow_live_values(site)
        assert samples(site.reader, "v")[2:] == [(121, 3), (181, "out_of_range")]
        assert "bad or absent: 2." in list(site.reader.events("station"))[-1].message


def test_an_average_continues_after_a_restart(tmp_path):
    points = 'interval = "1m"\npoints.v = { formula = "inlet.flow", average = "4m" }'
    with FollowedSite(tmp_path, points) as site:
        poll_with_live_values(site, [100, 2, 4, 6, 8], [None] * 5)
        site.restart()
        site.follow()
        assert site.following.averages["station", "v"].add(site.now_ms, 8, None, 1000) == (5, None)


def held(reader, point, time_ms):
    """Return the value of the stored sample that is valid at a time, or None."""
    poll = next(reader.polls("station", [point], None, time_ms + 1, newest_first=True), None)
    is_valid = poll and time_ms - poll.time_ms < poll.layout.columns[0].hold_seconds * 1000
    return poll.sample(0).value if is_valid else None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_values_in_any_order_give_a_result_exactly_while_all_inputs_have_one(tmp_path, seed):
    chance, minutes = random.Random(seed), [1, 10, 60, 1440][seed % 4]
    points = f'interval = "{minutes}m"\n{POWER}\npoints.twice.formula = "2 * power"'
    flows, heats, end = {}, {}, 4 * 1440

    def newest(values, minute, holds):
        found = (values[each] for each in range(minute, minute - holds, -1) if each in values)
        return next(found, None)

    def power(minute):
        flow = newest(flows, minute, 3)
        return flow and (heat := newest(heats, minute, 1440)) and flow * heat

    with FollowedSite(tmp_path, points) as site:
        for start in range(0, end, 240):
            for minute in range(start, start + chance.randrange(30)):
                site.now_ms = START_MS + minute * 60_000
                flows[minute] = chance.choice([None, *range(1, 9)])
                site.poll("inlet", flow=flows[minute])
        site.now_ms = START_MS + end * 60_000
        times = [240 * chance.randrange(22) + chance.randrange(20) for _ in range(3)]
        for minute in chance.choices(times, k=5):
            heats[minute] = chance.randrange(10, 99)
            enter(
                site, format_time(START_MS + minute * 60_000, site.config.timezone), heats[minute]
            )
            follow_live_values(site)
        for minute in (start + each for start in range(0, end, 240) for each in range(36)):
            recent = [power(minute - age) for age in range(min(4 * minutes, 36) + 1)]
            for point, factor in (("power", 1), ("twice", 2)):
                value = held(site.reader, point, START_MS + minute * 60_000 + 30_000)
                assert (value is None) == (power(minute) is None), (point, minute)
                assert (value and value / factor) in recent, (point, minute)


def test_an_average_of_a_seldom_input_reaches_its_new_value(tmp_path):
    with FollowedSite(tmp_path, 'points.v = { formula = "lab.heat", average = "1h" }') as site:
        site.wait(86400)
        for time, value in (("2024-03-01", 10), ("2024-03-01T06:00", 12)):
            enter(site, time, value)
            follow_live_values(site)
        times = ("05:00", "06:30", "07:00", "20:00")
        assert [held(site.reader, "v", at(f"2024-03-01T{t}")) for t in times] == [10, 11, 12, 12]


def test_a_correction_of_many_live_values_needs_few_layouts(tmp_path):
    with FollowedSite(tmp_path, 'interval = "1m"\npoints.v.formula = "lab.heat"') as site:
        poll_with_live_values(site, [1] * 20, [10.0] * 20)
        enter(site, "2024-03-01", 11)
        follow_live_values(site)
        assert len({poll.layout for poll in site.reader.polls("station", ["v"])}) <= 4


def load_two_days(config):
    rows = [HEADER, "2024-03-01T00:00Z,lab,heat,10\n"]
    for hour in range(49):
        time = format_time(START_MS + hour * 3_600_000, config.timezone)
        rows += [f"{time},inlet,volume,{5 * hour}\n", f"{time},inlet,flow,5\n"]
    assert load(config, "".join(rows)).code == 0


def days(config, point="energy"):
    rows = run(config, "report", "station", point, "--format", "jsonl").jsonl()
    return [row["quantity"] for row in rows]


def test_an_import_into_a_new_site_is_followed_at_once(tmp_path):
    config = write_site(tmp_path, f"{POWER}\n{ENERGY}")
    load_two_days(config)
    assert days(config) == [1200]
    with Reader(config.storage.path) as reader:
        hours = [(hour * 3600, 50) for hour in range(24)]
        assert samples(reader, "power") == [*hours, (86400, "stale_input:lab.heat")]


def test_older_history_is_not_calculated_with_a_formula_that_was_replaced(tmp_path):
    with FollowedSite(tmp_path, ENERGY.replace("*", "/")) as site:
        site.follow()
    config = write_site(tmp_path, ENERGY)
    load_two_days(config)
    assert days(config) == [1200]


def test_recalculate_shows_the_past_of_a_new_formula_and_records_it_on_request(tmp_path):
    load_two_days(write_site(tmp_path, 'points.other.formula = "1"'))
    config = write_site(tmp_path, f"{POWER}\n{ENERGY}")
    command = "recalculate", "station", "--from", "2024-03-01", "--format", "jsonl"
    shown = run(config, *command)
    figures = {row["point"]: (row["recorded"], row["recalculated"]) for row in shown.jsonl()}
    assert figures == {"power": (None, 50), "energy": (None, 1200)}
    assert ("add --apply" in shown.err, days(config)) == (True, [])
    assert run(config, *command, "--apply").jsonl() == shown.jsonl()
    assert days(config) == [1200]
    assert "are the same" in run(config, *command).err


def test_recalculate_works_through_a_collector_that_has_the_same_formula(tmp_path):
    load_two_days(write_site(tmp_path, 'points.other.formula = "1"'))
    command = "recalculate", "station", "energy", "--from", "2024-03-01T12:00", "--apply"
    with serving(write_site(tmp_path, ENERGY.replace("*", "/"))):
        config = write_site(tmp_path, ENERGY)
        refused = run(config, *command)
        assert (refused.code, "historian reload" in refused.err) == (2, True)
        assert run(config, "reload").code == run(config, *command).code == 0
        assert days(config) == [600]
        run(config, "enter", "lab", "heat", "11,5", "--at", "2024-03-02")
        assert days(config) == [600, 1380]


def test_a_reviewed_step_and_an_adjustment_reach_the_total(tmp_path):
    config = write_site(tmp_path, 'points.v = { total = "0.5 * inlet.volume" }')
    readings = enumerate([0, 10, 20, 50_020, 50_030, 50_040, 50_050, 50_060])
    load(config, HEADER + "".join(f"2024-03-01T0{h}:00Z,inlet,volume,{v}\n" for h, v in readings))
    assert days(config, "v") == [30]
    (step,) = run(config, "review", "--format", "jsonl").jsonl()
    run(config, "review", "--book", step["id"])
    assert days(config, "v") == [25_030]
    booking = "--at", "2024-03-01T03:00", "--note", "Leak", "--quantity"
    run(config, "adjust", "inlet", "volume", *booking, 8)
    run(config, "adjust", "station", "v", *booking, 100)
    run(config, "recalculate", "station", "--from", "2024-01", "--apply")
    assert days(config, "v") == [25_134]
    events = run(config, "events", "station", "--format", "jsonl").jsonl()
    assert [each["new"] for each in events] == ["+30", "+25000", "+4", "100", ""]
