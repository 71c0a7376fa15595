"""What `historian import --quantities` books, and that use is never taken for meter readings."""

from datetime import UTC
from itertools import pairwise

import pytest

from historian.model.times import to_datetime
from historian.store import Reader
from historian.store.database import FOREVER
from tests.support.counters import at, site
from tests.support.importing import (
    HEADER,
    assert_all_agree,
    collect,
    hourly,
    hours,
    load,
    load_hourly,
    run,
    write,
)

USE = [0.8, 0.3, 0.9, 0.2]
PORTAL = "Du;De;Au;À;Compteur;Quantité;Unité\n" + "".join(
    f'13/03/2024;0{n + 1}:00;13/03/2024;0{n + 2}:00;="0042";{amount:.3f};{unit}\n'.replace(".", ",")
    for n, value in enumerate(USE)
    for amount, unit in [(value * 11, "kWh"), (value, "m³")]
)


@pytest.fixture
def config(tmp_path):
    return site(tmp_path, 'timezone = "Europe/Berlin"')


def book(config, content, name="use", *options):
    path = write(config, content)
    return run(config, "import", path, "--map", f"{name}=meter.volume", "--quantities", *options)


def booked(config):
    with Reader(config.storage.path) as reader:
        return [span[4:7] for span in reader.spans("meter", "volume", 0, FOREVER)]


def test_each_quantity_is_booked_in_its_interval_without_readings(config):
    assert "meter.volume: 2.2 m³" in book(config, PORTAL, "m³").err
    assert "Imported 0 intervals" in book(config, PORTAL, "m³").err
    assert hours(config) == [(value, 0) for value in USE]
    assert_all_agree(config, 2.2)
    (day,) = run(config, "report", "meter", "volume", "--format", "jsonl").jsonl()
    assert [day[key] for key in ("opening", "closing", "wrapped", "excluded")] == [None, None, 0, 0]


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("t,use\n2024-03-13 01:00,8\n2024-03-13 01:15,3\n", "03-13T00:00 03-13T00:15 03-13T00:30"),
        ("t,use\n2024-03-30,8\n2024-03-31,3\n", "03-29T23:00 03-30T23:00 03-31T22:00"),
        ("t,use\n2024-01-01,8\n2024-02-01,3\n", "2023-12-31T23:00 01-31T23:00 02-29T23:00"),
        ("t,use\n2024-02,8\n2024-03,3\n", "01-31T23:00 02-29T23:00 03-31T22:00"),
        ("d,t,use\n2024-03-13,23:00,8\n2024-03-13,24:00,3\n",
         "03-13T21:00 03-13T22:00 03-13T23:00"),
        ("d,t,use\n2024-03-13,22:00-23:00,8\n2024-03-13,23:00-00:00,3\n",
         "03-13T21:00 03-13T22:00 03-13T23:00"),
        ("d,a,b,use\n2024-03-13,01:00,01:14,8\n2024-03-13,01:15,01:29,3\n",
         "03-13T00:00 03-13T00:15 03-13T00:30"),
        ("use,to,from,d\n8,01:15,01:00,2024-03-13\n3,01:30,01:15,2024-03-13\n",
         "03-13T00:00 03-13T00:15 03-13T00:30"),
        ("a,b,use\n2024-02-01,2024-02-29,8\n2024-03-01,2024-03-31,3\n",
         "01-31T23:00 02-29T23:00 03-31T22:00"),
        ("a,b,use\n2024-03-31 01:00,2024-03-31 03:00,8\n2024-03-31 03:00,2024-03-31 04:00,3\n",
         "03-31T00:00 03-31T01:00 03-31T02:00"),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_the_intervals_of_a_file(config, content, edges):
    result = book(config, content)
    assert result.code == 0, result.err
    first, second, third = (at(f"2024-{each}"[-16:]) for each in edges.split())
    assert booked(config) == [(first, second, 8), (second, third, 3)]


@pytest.mark.parametrize("minutes", [15, 60])
def test_intervals_across_the_repeated_hour(config, minutes):
    edges = list(pairwise(range(at("2024-10-26T23:00"), at("2024-10-27T03:01"), minutes * 60_000)))
    local = [[f"{to_datetime(ms, config.timezone):%F,%R}" for ms in pair] for pair in edges]
    book(config, "a,b,c,d,use\n" + "".join(f"{start},{end},1\n" for start, end in local))
    assert booked(config) == [(*pair, 1) for pair in edges]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.slow
def test_hours_may_be_numbered_from_0_or_from_1(config, first):
    rows = (f"2024-03-13,{n + first},{use}\n" for n, use in enumerate(USE * 6))
    book(config, "day,hour,use\n" + "".join(rows))
    assert booked(config)[0] == (at("2024-03-12T23:00"), at("2024-03-13T00:00"), 0.8)
    assert hours(config) == [(value, 0) for value in USE * 6]


@pytest.mark.parametrize(
    ("values", "is_use"),
    [
        ([0.1, 0.5, 0.9, 0.3, 0.6], True),
        ([1000, 1007, 1005, 1003, 1008, 1002], True),
        ([10.1, 10.4, 9.8, 10.0], True),
        ([0, 0, 0, 1, 3, 5, 3, 1, 0, 0, 0, 0], True),
        ([11000, 11800, 12400, 12900], False),
        ([900, 910, 915, 930, 4, 15], False),
        ([900, 910, 0, 915, 930, 931], False),
    ],
)
@pytest.mark.slow
def test_values_are_accepted_only_as_their_own_kind(config, values, is_use):
    rows = (f"2024-03-{day:02},{value}\n" for day, value in enumerate(values, 1))
    command = ("import", write(config, "t,a\n" + "".join(rows)), "--map", "a=meter.volume")
    wrong, right = ([], ["--quantities"])[:: 1 if is_use else -1]
    assert (run(config, *command, *wrong).code, run(config, *command, *right).code) == (2, 0)


def test_use_is_not_taken_for_readings(config):
    with_intervals = run(config, "import", write(config, PORTAL), "--map", "m³=meter.volume")
    reshaped = load(config, HEADER + "".join(hourly(config, "2024-03-13", USE)))
    for result in (with_intervals, reshaped):
        assert (result.code, "add --quantities" in result.err) == (2, True)
    assert booked(config) == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("t,use\n2024-03-01,5010\n2024-03-02,5022\n2024-03-03,5031\n", "like meter readings"),
        ("t,use\n2024-03-01,5\n", "how long its interval is"),
        ("t,use\n2024-03-01,5\n2024-03-02,-1\n", "line 3: -1 is negative"),
        (
            "t,use\n2024-03-01 01:00,5\n2024-03-01 02:00,1\n2024-03-01 03:25,4\n",
            "not evenly spaced",
        ),
    ],
)
def test_doubtful_quantities_are_refused(config, content, said):
    result = book(config, content)
    assert (result.code, said in result.err) == (2, True), result.err
    assert booked(config) == []


def test_no_time_is_booked_from_both_quantities_and_readings(config):
    collect(config, "2024-03-13T02:00", *range(1000, 1011))
    result = book(config, PORTAL, "m³")
    assert "Imported 2 intervals" in result.err
    load_hourly(config, "2024-03-12T23:00", [97, 98, 99])
    expected = [(1, 0), (0.8, 0), (0.3, 0), (1, 0)]
    assert hours(config) == expected
    result = run(config, "recalculate", "meter", "volume", "--from", "2024-03-01", "--apply")
    assert (result.code, hours(config)) == (0, expected)
    assert_all_agree(config, 3.1)


@pytest.mark.slow
def test_quantities_for_a_closed_month_become_a_correction(config):
    book(config, "t,use\n2024-03-01,8\n2024-03-02,3\n")
    assert run(config, "close", "2024-03").code == 0
    result = book(config, PORTAL, "m³")
    assert "a correction that belongs to the closed month 2024-03" in result.err
    with Reader(config.storage.path) as reader:
        events = reader.events_about(at("2024-03-13T01:00"), at("2024-03-13T02:00"))
        assert any("Imported 4 intervals" in event.message for event, *_ in events)


@pytest.mark.slow
def test_no_reading_is_entered_among_quantities(tmp_path):
    manual = '[devices.lab]\nadapter = "manual"\npoints.well = { unit = "m3", counter = true }'
    config = site(tmp_path, point=manual)
    run(config, "import", write(config, PORTAL), "--map", "m³=lab.well", "--quantities")
    result = run(config, "enter", "lab", "well", 500, "--at", "2024-03-13 02:30")
    assert (result.code, "imported quantities" in result.err) == (2, True)


@pytest.mark.slow
def test_a_total_adds_up_imported_quantities(tmp_path):
    calculated = (
        '[devices.sum]\nadapter = "calculated"\npoints.all = { total = "2 * meter.volume" }'
    )
    config = site(tmp_path, point=calculated)
    book(config, PORTAL, "m³")
    run(config, "recalculate", "sum", "--from", "2024-03-01", "--apply")
    (day,) = run(config, "report", "sum", "all", "--format", "jsonl").jsonl()
    assert (day["opening"], day["closing"], day["quantity"]) == (0, 4.4, 4.4)


def half_hours(heading, first, count=4):
    times = (at(first) + n * 1_800_000 for n in range(count))
    rows = (f"{to_datetime(ms, UTC):%F %R},{USE[n % 4]}\n" for n, ms in enumerate(times))
    return f"{heading}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (half_hours("Read Date and End Time,use", "2024-03-13T10:00"), "2024-03-13T08:30"),
        (half_hours("IntervalStart,use", "2024-03-13T00:30", 48), "2024-03-12T23:30"),
        ("t,use\n2024-01-31,8\n2024-02-29,3\n", "2023-12-31T23:00"),
        ("t,use\nMär 2024,8\nApr 2024,3\n", "2024-02-29T23:00"),
    ],
)
@pytest.mark.slow
def test_a_file_shows_where_its_intervals_lie(config, content, start):
    assert book(config, content).code == 0
    assert booked(config)[0][0] == at(start)


@pytest.mark.parametrize(
    "content",
    [
        half_hours("t,use", "2024-03-13T00:30"),
        half_hours("t,use", "2024-03-13T10:29"),
        half_hours("_time,use", "2024-03-13T10:00"),
        "t,use\n" + "".join(f"2024-03-13T{n:02}:00:00Z,{use}\n" for n, use in enumerate(USE * 6)),
    ],
)
@pytest.mark.slow
def test_times_that_may_be_ends_need_an_option(config, content):
    result = book(config, content)
    assert (result.code, "--times start or --times end" in result.err) == (2, True)


def test_the_user_can_see_and_choose_the_end_of_the_intervals(config):
    content = half_hours("t,use", "2024-03-13T10:00")
    result = book(config, content, "use", "--dry-run")
    assert "Would import 4 intervals" in result.err and "2.2 m³ from 2024-03-13T10:00" in result.err
    assert booked(config) == []
    book(config, content, "use", "--times", "end")
    assert booked(config)[0] == (at("2024-03-13T08:30"), at("2024-03-13T09:00"), 0.8)


@pytest.mark.parametrize("days", [{"03-30": 24, "03-31": 23}, {"10-27": 25, "10-28": 24}])
@pytest.mark.slow
def test_hours_are_counted_through_a_clock_change(config, days):
    rows = [(day, n + 1, USE[n % 4]) for day, count in days.items() for n in range(count)]
    book(config, "day,hour,use\n" + "".join("2024-{},{},{}\n".format(*row) for row in rows))
    assert hours(config) == [(use, 0) for *_, use in rows]


def test_a_rate_is_multiplied_by_its_time(config):
    book(config, half_hours("t,Flow (in L/h)", "2024-03-13T10:00"), "Flow (in L/h)")
    assert [quantity for *_, quantity in booked(config)] == [0.0004, 0.00015, 0.00045, 0.0001]
    result = book(config, "t,m3/h\n2024-03-01,8\n2024-03-02,3\n", "m3/h")
    assert (result.code, "may be a peak" in result.err) == (2, True)


@pytest.mark.slow
def test_force_imports_values_that_look_like_the_other_kind(config):
    rising = "t,use\n2024-01,100\n2024-02,105\n2024-03,112\n"
    assert "add --force" in book(config, rising).err
    assert "317 m³" in book(config, rising, "use", "--force").err
    path = write(config, HEADER + "".join(hourly(config, "2024-05-01", USE)))
    assert "Imported 4 samples" in run(config, "import", path, "--force").err


@pytest.mark.slow
def test_false_readings_are_not_taken_for_use(config):
    load_hourly(config, "2024-03-13", [100, 101, 9999, 103, 5, 105, 106])
    assert_all_agree(config, 6)
