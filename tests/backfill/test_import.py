"""What `historian import` stores and books, alone and beside a collector."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import pytest

from historian.backfill import staged
from historian.backfill.importing.table import SampleFile
from historian.cli import importing
from historian.collector.recorder import Recorder
from historian.config.load import load_config
from historian.control import totals
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.model.samples import Column, Layout, Poll
from historian.service import serving
from historian.store import Reader, Store
from tests.support.counters import at, consumption, site
from tests.support.importing import (
    HEADER,
    assert_all_agree,
    collect,
    hourly,
    hours,
    load,
    load_hourly,
    run,
    samples,
    write,
)
from tests.support.store import HandClock, settle
from tests.support.waiting import wait_until


@pytest.fixture
def config(tmp_path):
    return site(tmp_path, 'timezone = "Europe/Berlin"')


def test_unsorted_readings_pass_through_the_counter_logic(config):
    lines = hourly(config, "2024-03-01", [40482.83, 0, 40482.83, 40484.52, 40490, 0, 5, 10])
    result = load(config, HEADER + "".join(reversed(lines)) + lines[0])
    assert "Imported 8 samples" in result.err
    assert "Check 1 unusual step" in result.err
    assert_all_agree(config, 17.17)
    event = run(config, "events", "--kind", "collector", "--format", "jsonl").jsonl()[-1]
    assert (event["subject"], event["actor"] != "collector") == ("import", True)
    assert sorted(path.name for path in config.storage.path.glob("import*")) == []


@pytest.mark.parametrize("point", ["volume", "flow"])
def test_importing_twice_changes_nothing_even_after_pruning(config, point):
    load_hourly(config, "2024-03-01", [100, 0, 102, 103, 0], point)
    with Store(
        config.storage.path, keep_seconds=3600, clock=HandClock(SYSTEM_CLOCK.now_ms()).clock
    ) as store:
        settle(store)
    before = consumption(config), run(config, "events").out
    assert (
        "Imported 0 samples" in load_hourly(config, "2024-03-01", [100, 0, 102, 103, 0], point).err
    )
    assert (consumption(config), run(config, "events").out) == before
    assert samples(config, point) == []


def test_it_joins_up_with_collected_data_and_never_goes_over_it(config):
    collect(config, "2024-03-01T05:00", *range(1050, 1071))
    consumption(config)
    result = load_hourly(config, "2024-03-01", [100, 101, 102, 103, 104, 999, 999])
    assert "Left out 2 rows" in result.err
    assert hours(config) == [(1, 0)] * 7
    assert_all_agree(config, 7)
    assert [row.time_ns % 10**6 for row in consumption(config, "hour")] == [0] * 7


def test_collecting_carries_on_from_the_last_imported_reading(config):
    load_hourly(config, "2024-03-01", [100, 101, 102])
    load_hourly(config, "2024-03-01T03:00", [103, 104, 0])
    collect(config, "2024-03-01T06:00", *range(1070, 1081))
    assert hours(config) == [(1, 0)] * 4 + [(1.5, 1.5)] * 2 + [(1, 0)]
    assert_all_agree(config, 8)


def test_readings_from_inside_an_outage_replace_its_estimate(config):
    collect(config, "2024-03-01", *range(1000, 1011))
    collect(config, "2024-03-01T05:00", *range(1090, 1101))
    assert hours(config)[1:5] == [(2, 2)] * 4
    consumption(config)
    load_hourly(config, "2024-03-01T02:00", [101, 101.5, 108])
    assert hours(config) == [(1, 0), (0, 0), (0.5, 0), (6.5, 0), (1, 0), (1, 0)]
    assert_all_agree(config, 10)
    assert sum(row.fields["estimated"] for row in consumption(config, "hour")) == 0


def test_what_the_collector_will_book_itself_is_refused(config):
    collect(config, "2024-03-01", 1000, 1001)
    result = load(config, HEADER + "".join(hourly(config, "2024-03-02", [105])))
    assert (result.code, "line 2" in result.err) == (2, True)


def test_daily_readings_measure_days_and_only_estimate_hours(config):
    load(config, HEADER + "".join(f"2024-03-0{n},meter,volume,{24 * n}\n" for n in (1, 2, 3)))
    days = run(config, "report", "meter", "volume", "--format", "jsonl").jsonl()
    assert [(day["quantity"], day["coverage"], day["estimated"]) for day in days] == [
        (24, 1, 0)
    ] * 2
    assert hours(config) == [(1, 1)] * 48


def test_a_failure_while_storing_alone_stores_nothing(config, monkeypatch):
    monkeypatch.setattr(staged, "_PART_POLLS", 2)
    commit_now, parts = Recorder.commit_now, iter(range(2))

    def fail_later(recorder, changes):
        if next(parts, None) is None:
            raise Failure("The disk is full.")
        commit_now(recorder, changes)

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "commit_now", fail_later)
        assert load(config, HEADER + "".join(hourly(config, "2024-03-01", range(1, 10)))).code == 1
    assert (samples(config), consumption(config)) == ([], [])
    load_hourly(config, "2024-03-01", range(1, 10))
    assert_all_agree(config, 8)


def test_import_and_adjust_go_through_a_running_collector(config, monkeypatch):
    monkeypatch.setattr(staged, "_PART_POLLS", 7)
    with serving(config), Reader(config.storage.path) as reader:
        load_hourly(config, "2024-02-29T23:00", range(100, 149))
        wait_until(lambda: len(list(reader.rows("consumption", {"period": "day"}))) == 2)
        options = ("--at", "2024-03-01", "--quantity", "5", "--note", "bypass")
        assert run(config, "adjust", "meter", "volume", *options).code == 0
        wait_until(lambda: len(list(reader.rows("consumption", {"period": "day"}))) == 3)
    assert [row.fields["quantity"] for row in consumption(config, "day")] == [24, 5, 24]
    assert list(config.storage.path.glob("import*")) == []


def test_an_import_that_a_collector_accepted_is_finished_by_the_next(config, monkeypatch):
    monkeypatch.setattr(staged, "_PART_POLLS", 2)
    file = write(config, HEADER + "".join(hourly(config, "2024-03-01", range(1, 10))))
    recorder, path = Recorder(config, SYSTEM_CLOCK), config.storage.path / "plan"
    _, plan = importing.write_plan(SampleFile(importing.open_table(file), config), config, path)
    plan["message"] = ""
    assert totals.import_(recorder, "someone", plan) > 0
    with pytest.raises(Failure, match="Another import"):
        totals.import_(recorder, "someone", plan)
    recorder.stop()
    assert len(samples(config)) == 2
    assert_all_agree(config, 8)
    assert len(samples(config)) == 9


def test_a_large_step_has_its_delta_at_its_own_row(config):
    load_hourly(config, "2024-03-01", [0, 1000, 2000, 2001, 9000])
    times = [time_ms for time_ms, _ in samples(config)[1:]]
    assert samples(config, "volume_delta") == list(zip(times, [1000, 1000, 1, 6999], strict=True))


def test_a_file_may_begin_at_zero_and_then_slow_down(config):
    load_hourly(config, "2024-03-01", [0, 500, 510])
    assert_all_agree(config, 510)


def test_a_last_row_that_books_nothing_is_reported(config):
    assert "Check 1 unusual step" in load_hourly(config, "2024-03-01", [100, 110, 5]).err
    assert_all_agree(config, 10)


def test_evenly_spaced_rows_weigh_the_same_in_a_mean_and_reach_no_further(config):
    load_hourly(config, "2024-03-01", [10, 20, 30], "flow")
    for every, means in (("1h", [10, 20, 30]), ("1d", [20])):
        rows = run(config, "query", "--every", every, "--format", "jsonl").jsonl()
        assert [row["value"] for row in rows] == means


def test_the_plan_of_a_killed_import_is_removed_and_that_of_a_running_one_is_not(config):
    folder = config.storage.path
    folder.mkdir()
    with staged.new_plan_file(folder) as running:
        (folder / "import-killed.plan").write_bytes(b"half")
        Recorder(config, SYSTEM_CLOCK).stop()
        assert list(folder.glob("import*")) == [running]


@pytest.mark.parametrize("values", [[5, 7, 9], [113, 115, 117], [900, 902, 904], [103, 106, 109.5]])
def test_readings_that_would_change_the_total_of_an_outage_are_refused(config, values):
    collect(config, "2024-03-01", *range(1000, 1011))
    collect(config, "2024-03-01T05:00", *range(1090, 1101))
    result = load(config, HEADER + "".join(hourly(config, "2024-03-01T02:00", values)))
    assert (result.code, "line 2" in result.err) == (2, True)
    assert "counted 8 m³, from 101 to 109" in result.err
    assert_all_agree(config, 10)


def test_readings_from_inside_an_outage_may_show_a_wrap_that_it_hid(tmp_path):
    config = site(tmp_path, point="rollover = 2000\nmax_rate = 100")
    collect(config, "2024-03-01", *range(1000, 1011))
    collect(config, "2024-03-01T05:00", *range(1090, 1101))
    load_hourly(config, "2024-03-01T02:00", [153, 5, 57])
    assert_all_agree(config, 210)


@pytest.mark.parametrize("cuts", [(4,), (4, 5), (3, 4, 5, 6)])
def test_a_swap_at_the_end_of_a_file_is_confirmed_by_the_next(config, cuts):
    lines = hourly(config, "2024-03-01", [1000, 1010, 1020, 4, 15, 26, 37])
    for start, end in pairwise((0, *cuts, len(lines))):
        assert load(config, HEADER + "".join(lines[start:end])).code == 0
    assert [quantity for quantity, _ in hours(config)] == [10, 10, None, 11, 11, 11]
    assert_all_agree(config, 53)


def test_an_outlier_in_its_own_file_is_compared_with_the_earlier_rate(config):
    load_hourly(config, "2024-03-01", [41_000, 41_001, 41_002])
    assert "unusual step" in load_hourly(config, "2024-03-01T03:00", [71_003]).err
    load_hourly(config, "2024-03-01T04:00", [41_004, 41_005])
    assert_all_agree(config, 5)


def test_a_later_file_is_read_by_the_configuration_as_it_is_then(config):
    load_hourly(config, "2024-03-01", [997, 998, 999])
    config = site(config.path.parent, point="rollover = 10000")
    load_hourly(config, "2024-03-01T03:00", [0.5, 1.5, 2.5])
    assert_all_agree(config, 5.5)
    config.path.write_text(config.path.read_text().replace('"m3"', '"L"'))
    load_hourly(config, "2024-03-01T06:00", [3, 4])
    assert run(config, "query", "meter", "volume", "--format", "jsonl").jsonl()[-1]["unit"] == "L"


def test_a_unit_that_the_instrument_gave_is_kept(tmp_path):
    path = tmp_path / "historian.toml"
    path.write_text(
        'site = "s"\n[buses.b]\nport = "COM3"\n'
        '[devices.air]\nadapter = "de90"\nbus = "b"\naddress = 1'
    )
    config, layout = load_config(path), Layout("air", "de90", (Column("ch1_value", "ppm"),))
    with Store(config.storage.path) as store:
        store.commit(Changes(polls=[Poll(layout, at("2024-03-02"), [1.0])]))
    assert load(config, f"{HEADER}2024-03-01,air,ch1_value,5\n").code == 0
    assert {row["unit"] for row in run(config, "query", "--format", "jsonl").jsonl()} == {"ppm"}


def load_monthly(config, values):
    rows = (f"2024-{n:02}-01,meter,volume,{value}\n" for n, value in enumerate(values, 1))
    return load(config, HEADER + "".join(rows))


@pytest.mark.parametrize(("first", "doubted"), [(4100, True), (0, True), (40_800, False)])
@pytest.mark.slow
def test_a_first_step_far_larger_than_the_later_ones_is_left_for_review(config, first, doubted):
    result = load_monthly(config, [first, 41_100, 41_200, 41_300])
    assert ("Check 1 unusual step" in result.err) == doubted
    steps = run(config, "review", "--format", "jsonl").jsonl()
    assert [step["quantity"] for step in steps] == [41_100 - first] * doubted
    assert_all_agree(config, 200 if doubted else 500)


def test_a_mistyped_month_within_max_rate_is_withdrawn(tmp_path):
    config = site(tmp_path, point="max_rate = 100")
    result = load_monthly(config, [41_000, 41_100, 42_100, 41_300, 41_400, 41_500, 41_600])
    assert "unusual step" not in result.err
    months = run(config, "report", "meter", "volume", "--by", "month", "--format", "jsonl").jsonl()
    assert sum(month["quantity"] for month in months) == 600


def test_a_value_outside_the_valid_range_is_stored_as_bad_and_never_counted(tmp_path):
    config = site(tmp_path, point="valid = [1, 5000]")
    assert "2 rows as bad" in load_hourly(config, "2024-03-01", [100, 0, 104, 5001, 108]).err
    assert [value for _, value in samples(config)] == [100, None, 104, None, 108]
    assert_all_agree(config, 8)


def test_readings_from_inside_an_excluded_step_can_show_that_it_was_consumption(config):
    load(config, f"{HEADER}2024-03-01,meter,volume,100\n2024-03-01 05:00,meter,volume,4100\n")
    assert len(run(config, "review", "--format", "jsonl").jsonl()) == 1
    load_hourly(config, "2024-03-01T00:00", [900, 1700, 2500, 3300])
    assert run(config, "review", "--format", "jsonl").jsonl() == []
    assert_all_agree(config, 4000)


@pytest.mark.parametrize("decision", ["--book", "--exclude"])
def test_readings_from_inside_a_step_that_a_person_has_decided_change_nothing(config, decision):
    load(config, f"{HEADER}2024-03-01,meter,volume,100\n2024-03-01 05:00,meter,volume,4100\n")
    [step] = run(config, "review", "--format", "jsonl").jsonl()
    assert run(config, "review", decision, step["id"]).code == 0
    before = hours(config)
    result = load(config, HEADER + "".join(hourly(config, "2024-03-01T01:00", [900, 1700])))
    assert "a person has decided" in result.err or "Left out 2 rows" in result.err
    assert hours(config) == before


@pytest.mark.slow
def test_a_large_import_without_a_collector_is_compacted(config):
    load_hourly(config, "2024-01-01", range(3000), "flow")
    with closing(sqlite3.connect(config.storage.path / "history.db")) as db:
        assert db.execute("SELECT count(*) FROM polls").fetchone() == (0,)
    assert [value for _, value in samples(config, "flow")] == list(range(3000))
