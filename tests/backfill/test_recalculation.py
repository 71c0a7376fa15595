"""`historian recalculate`, on stores of this version."""

import pytest

from historian.model.events import Event
from historian.model.spans import exact_sum
from historian.store import Store
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.counters import Meter, at, consumption, site
from tests.support.plant import collecting, device_table, meter, wait_for_more, write_config
from tests.support.store import HandClock, settle
from tests.support.waiting import wait_until

COUNTING = {"scale": 0.1, "rollover": 1 << 32}


def rows(config, *command):
    result = historian(*command, "--format", "jsonl", "-c", getattr(config, "path", config))
    assert result.code == 0, result.err
    return result.jsonl()


def days(config, key="quantity"):
    return [day[key] for day in rows(config, "report", "meter", "volume")]


def recalculate(config, start, *more):
    return rows(config, "recalculate", "meter", "--from", start, *more)


def save(counter):
    with Store(counter.config.storage.path) as store:
        counter.commit(store)
    return counter.config


def too_low(tmp_path):
    """Collect three days at 60 m³/h. A max_rate of 10 excludes most of it."""
    counter = Meter(site(tmp_path), "2026-03-01", 600, max_rate=10, **COUNTING)
    return save(counter.read(*range(5000, 5000 + 100 * 432 + 1, 100), *[48_200] * 3))


def test_it_shows_the_difference_and_records_it_only_with_apply(tmp_path):
    config = too_low(tmp_path)
    before = rows(config, "report", "meter", "volume")
    [shown] = recalculate(config, "2026-03")
    assert (shown["recorded"], shown["recalculated"], shown["difference"]) == (10, 4320, 4310)
    assert rows(config, "report", "meter", "volume") == before
    assert recalculate(config, "2026-03", "--apply") == [shown]
    assert (days(config), rows(config, "review")) == ([1440, 1440, 1440, 0], [])
    assert sum(row.fields["quantity"] for row in consumption(config, "month", "2026-05-01")) == 4320
    event = rows(config, "events", "--kind", "counter")[-1]
    assert "+4310 m³" in event["message"] and event["actor"] != "collector"
    again = historian("recalculate", "meter", "--from", "2026", "--apply", "-c", config.path)
    assert "are the same" in again.err
    assert rows(config, "events", "--kind", "counter")[-1] == event


def test_the_time_before_from_stays_and_so_do_adjustments(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 3600, **COUNTING)
    config = save(counter.read(*[10 * (hour % 24) + 10 for hour in range(73)], 20, 30))
    booking = ("--at", "2026-03-02T12:00", "--quantity", "5", "--note", "Bypass")
    assert historian("adjust", "meter", "volume", *booking, "-c", config.path).code == 0
    assert days(config)[:3] == [23, 28, 23]
    config = site(tmp_path, point="resets = true")
    recalculate(config, "2026-03-02", "--apply")
    assert (days(config)[:3], days(config, "wrapped")[:3]) == ([23, 29, 24], [0, 24, 24])
    assert len(rows(config, "review")) == 1


def test_a_new_serial_number_and_a_persons_decision_stay(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 600, max_rate=1, **COUNTING)
    counter.identity = "A"
    counter.read(100, 101, 102, 602, 603, 604, 605, 905, 906, 907, 908)
    counter.identity = "B"
    config = save(counter.read(930, 931))
    first, _, _ = rows(config, "review")
    assert historian("review", "--exclude", first["id"], "-c", config.path).code == 0
    recalculate(config, "2026-03", "--apply")
    kept, swap = rows(config, "review")
    assert (kept["id"], swap["reason"], swap["quantity"]) == (
        first["id"],
        "serial_number_changed",
        2.2,
    )
    assert (days(config), days(config, "excluded")) == ([30.9], [52.2])


def test_a_new_valid_range_leaves_false_readings_out(tmp_path):
    config = save(Meter(site(tmp_path), **COUNTING).read(0, 0, 0, 5000, 5001, 5002))
    assert days(config) == [500.2]
    recalculate(site(tmp_path, point="valid = [100, 1e6]"), "2024", "--apply")
    assert days(config) == [0.2]


def test_totals_whose_readings_are_no_longer_kept_stay(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 3600, **COUNTING).read(*range(0, 481, 10))
    config, clock = counter.config, HandClock(at("2026-03-03T02:00"))
    with Store(config.storage.path, keep_seconds=86400, clock=clock.clock) as store:
        counter.commit(store)
        settle(store)
    result = historian("recalculate", "meter", "--from", "2026", "--apply", "-c", config.path)
    assert "kept from 2026-03-02" in result.err
    assert days(config) == [24, 24]


def test_an_imported_history_is_recalculated_like_a_collected_one(tmp_path):
    config, file = site(tmp_path, point="max_rate = 1"), tmp_path / "readings.csv"
    lines = (f"2025-{month:02}-01,meter,volume,{month * 1000}\n" for month in range(1, 6))
    file.write_text("time,device,point,value\n" + "".join(lines))
    assert historian("import", file, "-c", config.path).code == 0
    months = recalculate(site(tmp_path, point="max_rate = 2"), "2025", "--apply")
    assert [month["recalculated"] for month in months] == [1000] * 4
    assert exact_sum(*days(config)) == 4000


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("meter", "flow"), "not a counter"),
        (("metre",), '"meter"'),
        (("meter", "--by", "x"), "--by"),
    ],
)
def test_a_wrong_argument_is_explained(tmp_path, arguments, said):
    result = historian("recalculate", *arguments, "--from", "2026", "-c", too_low(tmp_path).path)
    assert (result.code, said in result.err) == (2, True)


def test_it_works_while_the_collector_runs(tmp_path):
    count = [1000]
    with SimulatedLine([meter(1, {0: lambda now: count[0]})]) as line:
        table = device_table("tank") + "counter = true\n"
        path = write_config(tmp_path, line.port, table + "max_rate = 10", bus='timeout = "5s"')
        with collecting(path):
            wait_for_more(tmp_path, "tank")
            count[0] = 1500
            wait_until(lambda: rows(path, "alarms"))
            write_config(tmp_path, line.port, table, bus='timeout = "5s"')
            rows(path, "recalculate", "tank", "--from", "2024", "--apply")
            count[0] = 1503
            wait_until(lambda: not rows(path, "alarms"))
            wait_for_more(tmp_path, "tank", 12)
    assert sum(day["quantity"] for day in rows(path, "report", "tank", "level")) == 503


def go_on(counter):
    """Return the same meter, after something else has written to the store."""
    with Store(counter.config.storage.path) as store:
        counter.changes.states = store.states()
    counter.restart()
    return counter


def test_a_false_reading_that_outlasts_a_recalculation_is_never_billed(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 600, max_rate=1, **COUNTING)
    config = save(counter.read(5000, 5001, 5101, 5102, 5103, 0, 0, 0, 0))
    recalculate(config, "2026", "--apply")
    counter.describe(**COUNTING)
    save(go_on(counter).read(5110, 5111, 5112))
    assert [step["reason"] for step in rows(config, "review")] == ["fell", "came_back"]
    assert days(config) == [10.5]
    recalculate(config, "2026", "--apply")
    assert (days(config), rows(config, "review")) == ([11.2], [])


def test_an_import_into_an_older_gap_leaves_a_later_step_doubtful(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 600, **COUNTING).read(5000, 5010)
    counter.wait(3 * 3600)
    config = save(counter.read(5100, 5110, 0, 0, 0, 0))
    (file := tmp_path / "gap.csv").write_text(
        "time,device,point,value\n2026-03-01T02:00,meter,volume,505"
    )
    assert historian("import", file, "-c", config.path).code == 0
    save(go_on(counter).read(5160, 5170, 5180))
    assert (days(config), rows(config, "review")) == ([18], [])


def test_times_that_the_clock_passed_twice_are_not_counted_twice(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01T10:00", 600, is_synchronised=True, **COUNTING)
    counter.changes.events.append(own_event("start", counter.time_ms))
    counter.read(*range(1000, 1130, 10))
    old_ms, counter.time_ms = counter.time_ms + 500, counter.time_ms - 5_400_500
    counter.changes.events.append(own_event("stop", old_ms))
    counter.changes.events.append(own_event("start", counter.time_ms))
    counter.restart()
    config = save(counter.read(1130, 1140, 1150))
    assert [row["difference"] for row in recalculate(config, "2026", "--apply")] == [0]
    assert days(config) == [15]


def test_it_waits_until_an_impossible_clock_is_set(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", **COUNTING).read(1000, 1001)
    counter.restart()
    counter.time_ms = 0
    config = save(counter.read(1500, 1501))
    result = historian("recalculate", "meter", "--from", "2026", "-c", config.path)
    assert (result.code, "Set the clock" in result.err) == (1, True)


def test_an_older_import_does_not_make_pruned_days_an_estimate(tmp_path):
    counter = Meter(site(tmp_path), "2026-03-01", 3600, **COUNTING)
    counter.read(*range(1000, 1240, 10), *range(1240, 2441, 50), *[2440] * 24)
    config, clock = counter.config, HandClock(at("2026-03-04T02:00"))
    with Store(config.storage.path, keep_seconds=86400, clock=clock.clock) as store:
        counter.commit(store)
        settle(store)
    (file := tmp_path / "old.csv").write_text("time,device,point,value\n2026-02-28,meter,volume,90")
    assert historian("import", file, "-c", config.path).code == 0
    recalculate(config, "2026", "--apply")
    assert days(config) == [10, 24, 120, 0]


def test_what_the_counter_did_before_from_still_counts_as_usual(tmp_path):
    weeks = (1_000_000 + hour + hour // 168 * 50_000 for hour in range(4 * 168 + 20))
    config = save(Meter(site(tmp_path), "2026-03-01", 3600, **COUNTING).read(*weeks))
    assert [row["difference"] for row in recalculate(config, "2026-03-25")] == [0]


def own_event(subject, time_ms):
    return Event(time_ms, "", "collector", subject, "info", "")
