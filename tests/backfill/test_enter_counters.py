"""`historian enter`, for a meter that is read by eye and for the imported readings of others."""

import random

import pytest

from historian.backfill.importing.table import SampleFile
from historian.backfill.staged import new_plan_file
from historian.cli.importing import open_table, store_plan, write_plan
from historian.model.errors import Failure
from historian.model.spans import exact_sum
from historian.model.times import DAY_MS, format_time
from historian.store import Reader
from historian.store.database import FOREVER
from tests.support.counters import at, site
from tests.support.entering import enter, lab, revisions, rows, stored
from tests.support.importing import (
    HEADER,
    assert_all_agree,
    collect,
    hours,
    load,
    load_hourly,
    run,
    write,
)


def daily(config, *readings):
    return [
        enter(config, "well", each, f"2026-03-{day:02}") for day, each in enumerate(readings, 1)
    ]


def days(config):
    return [day["quantity"] for day in rows(config, "report", "lab", "well")]


def steps(config):
    return [(each["reason"], each["state"], each["quantity"]) for each in rows(config, "review")]


def has_review_alarm(config):
    return any("review" in each["alarm"] for each in rows(config, "alarms"))


def ledger(config):
    with Reader(config.storage.path) as reader:
        return [span[:11] for span in reader.spans("lab", "well", -FOREVER, FOREVER)]


def test_two_readings_are_in_the_report_however_large_the_rise(tmp_path):
    config = lab(tmp_path)
    first, second, _ = daily(config, 100, "112,5", 90_000_000)
    assert "first reading" in first and "12.5 m³" in second
    assert (days(config), steps(config)) == ([12.5, 89_999_887.5], [])


@pytest.mark.parametrize(
    ("options", "readings", "billed", "doubtful"),
    [
        ("", (100, 99, 120), 21, [("fell", "excluded", -1)]),
        ("", (100, 1100, 120), 1000, [("fell", "excluded", -980)]),
        ("max_rate = 1", (100, 120, 220), 20, [("above_max_rate", "excluded", 100)]),
        ("rollover = 10000", (9800, 9950, 80), 280, []),
        ("rollover = 10000", (9500, 951), 1451, [("possible_reset", "booked", 1451)]),
        ("rollover = 10000", (5100, 5090), 0, [("fell", "excluded", -10)]),
        ("rollover = 10000", (8000, 0), 0, [("fell", "excluded", -8000)]),
        ("resets = true", (100, 120, 15), 35, []),
    ],
)
def test_each_step_is_decided_at_once(tmp_path, options, readings, billed, doubtful):
    config = lab(tmp_path, options)
    said = "".join(daily(config, *readings))
    assert (sum(each or 0 for each in days(config)), steps(config)) == (billed, doubtful)
    assert has_review_alarm(config) == ("historian review --" in said) == bool(doubtful)


def test_a_correction_removes_the_doubtful_step_and_its_alarm(tmp_path):
    config = lab(tmp_path)
    daily(config, 100, 1100, 120, 125)
    assert "is removed" in enter(config, "well", 110, "2026-03-02", "--correct")
    assert (days(config), steps(config), has_review_alarm(config)) == ([10, 10, 5], [], False)
    assert revisions(config)[-1] == (at("2026-03-01"), at("2026-03-03"), "a corrected value")


def test_reviewed_steps_and_adjustments_are_kept(tmp_path):
    config = lab(tmp_path, "max_rate = 1")
    daily(config, 100, 200, 300, 310)
    assert run(config, "review", "--book", rows(config, "review")[0]["id"]).code == 0
    booking = ("--at", "2026-03-03T18:00", "--quantity", 7, "--note", "Bypass")
    assert run(config, "adjust", "lab", "well", *booking).code == 0
    enter(config, "well", 95, "2026-02-28")
    enter(config, "well", 301, "2026-03-03T12:00")
    assert "has decided" in run(config, "enter", "lab", "well", 150, "--at", "2026-03-01T12:00").err
    assert days(config) == [5, 100, None, 17]
    config = lab(tmp_path)
    assert run(config, "recalculate", "lab", "--from", "2026", "--apply").code == 0
    assert (days(config), steps(config)) == ([5, 100, 100, 17], [("above_max_rate", "booked", 100)])
    assert revisions(config)[-1][2] == "a recalculation"
    assert "10 m³" in enter(config, "well", 320, "2026-03-05")


def test_nothing_is_counted_across_a_change_of_unit(tmp_path):
    config = lab(tmp_path)
    daily(config, 100, 110)
    config.path.write_text(config.path.read_text().replace('"m3", counter', '"L", counter'))
    assert "another unit" in enter(config, "well", 120_000, "2026-03-03")
    enter(config, "well", 121_000, "2026-03-04")
    assert "counted in m³" in run(config, "enter", "lab", "well", 1, "--at", "2026-03-01T12:00").err
    enter(config, "well", 111, "2026-03-02", "--correct")
    assert days(config) == [11, None, 1000]


def test_a_plan_that_was_made_before_a_reading_is_refused(tmp_path):
    config = lab(tmp_path)
    daily(config, 100)
    file = SampleFile(open_table(write(config, HEADER + "2026-03-03 00:00,lab,well,120\n")), config)
    with new_plan_file(config.storage.path) as path:
        _, plan = write_plan(file, config, path)
        enter(config, "well", 110, "2026-03-02")
        plan["message"] = ""
        with pytest.raises(Failure, match="Run the command again"):
            store_plan(config, plan, path.stat().st_size)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_any_order_of_entries_corrections_and_imports_gives_the_same_ledger(tmp_path, seed):
    chance = random.Random(seed)
    options = chance.choice(
        ["", "rollover = 10000", "max_rate = 5", "resets = true", 'holds = "2d"']
    )
    ordered, mixed = lab(tmp_path / "ordered", options), lab(tmp_path / "mixed", options)
    readings, time_ms, tenths = {}, at("2026-03-01"), chance.randrange(95_000, 99_999)
    for _ in range(6):
        time_ms += chance.choice([DAY_MS // 12, DAY_MS, 3 * DAY_MS])
        tenths = (tenths + chance.choice([0, 7, 300, 1500, 30_000, -20])) % 100_000
        readings[format_time(time_ms, ordered.timezone)] = tenths / 10
    for time, value in readings.items():
        enter(ordered, "well", value, time)
    waiting, wrong = chance.sample(list(readings), len(readings)), []
    while waiting:
        times = [waiting.pop() for _ in waiting[: chance.choice([1, 1, 3])]]
        typed = {each: chance.choice([readings[each], chance.randrange(10_000)]) for each in times}
        wrong += [each for each in times if typed[each] != readings[each]]
        if len(times) > 1 or chance.random() < 0.2:
            lines = (f"{time},lab,well,{value}\n" for time, value in typed.items())
            assert load(mixed, HEADER + "".join(lines)).code == 0
        else:
            enter(mixed, "well", typed[times[0]], times[0])
        while wrong and (not waiting or chance.random() < 0.3):
            time = wrong.pop(chance.randrange(len(wrong)))
            enter(mixed, "well", readings[time], time, "--correct")
    assert ledger(mixed) == ledger(ordered)
    assert stored(mixed, "well") == stored(ordered, "well")
    deltas = [[each for each in stored(c, "well_delta") if each[1]] for c in (mixed, ordered)]
    assert deltas[0] == deltas[1]
    assert has_review_alarm(mixed) == has_review_alarm(ordered)
    assert "are the same" in run(mixed, "recalculate", "lab", "--from", "2026").err


@pytest.mark.parametrize(
    "imported",
    [(100, 1100, 120, 130), (100, 11, 120, 130), (100, 120.5, 120, 130), (10, 110, 120, 130),
     (100, 110, 120, 13), (100, 110, 120, 130_000), (100, 110, 130.5, 130)],
)  # fmt: skip
@pytest.mark.parametrize("is_collected", [False, True])
def test_an_imported_reading_of_a_collected_counter(tmp_path, imported, is_collected):
    config, right = site(tmp_path), (100, 110, 120, 130)
    load_hourly(config, "2024-03-01", imported)
    if is_collected:
        collect(config, "2024-03-01T04:00", *range(1400, 1520, 10))
    hour = next(each for each in range(4) if imported[each] != right[each])
    enter(config, "volume", right[hour], f"2024-03-01T0{hour}:00", "--correct", device="meter")
    collect(config, "2024-03-01T06:00", 1600, 1610)
    assert ([each for each, _ in hours(config)][:3], steps(config)) == ([10, 10, 10], [])
    assert_all_agree(config, 61)


def test_an_imported_reading_among_short_steps_and_one_in_a_gap(tmp_path):
    config = site(tmp_path)
    lines = (
        f"2024-03-01 00:{minute:02},meter,volume,{100 + minute}\n" for minute in range(0, 60, 4)
    )
    assert load(config, HEADER + "".join(lines)).code == 0
    collect(config, "2024-03-01T01:00", 1600)
    collect(config, "2024-03-01T04:00", 1900, 1910)
    load_hourly(config, "2024-03-01T02:00", [175, 180])
    enter(config, "volume", 117, "2024-03-01T00:16", "--correct", device="meter")
    enter(config, "volume", 170, "2024-03-01T02:00", "--correct", device="meter")
    assert [each for each, _ in hours(config)] == [60, 10, 10, 10, 1]
    assert exact_sum(*(value for _, value in stored(config, "volume_delta", "meter"))) == 91
