from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.model.times import day_of, day_start_ms, format_time, parse_time

BERLIN = ZoneInfo("Europe/Berlin")
SIX = time(6)
NOW_MS = 1_772_335_800_000  # 2026-03-01 04:30 in Berlin, so still the gas day of 28 February.
zones = st.sampled_from(["UTC", "Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
times_ms = st.integers(0, 4 * 10**12)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2026-03-01T14:30", "2026-03-01T14:30+01:00"),
        (" 2026-07-01 14:30:05.123 ", "2026-07-01T14:30:05.123+02:00"),
        ("2026-03-01t14:30z", "2026-03-01T14:30Z"),
        ("20260301T143000-0500", "2026-03-01T19:30Z"),
        ("2026-03-01T00:00", "2026-03-01T00:00+01:00"),
        ("2026-03-01T00:00:00.0001Z", "2026-03-01T00:00:00.001Z"),
        ("2026-03-01", "2026-03-01T06:00+01:00"),
        ("20260301", "2026-03-01T06:00+01:00"),
        ("2026-07", "2026-07-01T06:00+02:00"),
        ("2026", "2026-01-01T06:00+01:00"),
        ("now", "2026-03-01T04:30+01:00"),
        ("Today", "2026-02-28T06:00+01:00"),
        ("yesterday", "2026-02-27T06:00+01:00"),
        ("-2h", "2026-03-01T02:30+01:00"),
        ("now-1h30m", "2026-03-01T03:00+01:00"),
        ("-5min", "2026-03-01T04:25+01:00"),
        ("-36500d", "1970-01-01T00:00Z"),
        ("2026-10-25T02:30+01:00", "2026-10-25T01:30Z"),
    ],
)
def test_typed_times(typed, meant):
    expected_ms = round(datetime.fromisoformat(meant).timestamp() * 1000)
    assert parse_time(typed, BERLIN, SIX, NOW_MS) == expected_ms


@pytest.mark.parametrize(
    ("typed", "says"),
    [
        ("2026-10-25T02:30", r"happens twice.*02:30:00\+02:00 or .*02:30:00\+01:00"),
        ("2026-03-29T02:30", "does not exist in Europe/Berlin"),
        ("2026-02-30", "day.*range"),
        ("01/03/2026", "Write 2026-03-01T14:30"),
        ("2026-03-01+02:00", "not a time"),
        ("1772335800", "not a time"),
        ("1772111200", "not a time"),
        ("2026111200", "not a time"),
        ("2h", "-2h"),
        ("-2", "needs its unit"),
        ("-1M", "minutes or months"),
        ("0001-01-01", "between the years"),
        ("", "not a time"),
    ],
)
def test_unclear_time_is_refused_with_a_remedy(typed, says):
    with pytest.raises(ValueError, match=says):
        parse_time(typed, BERLIN, SIX, NOW_MS)


def test_time_is_shown_with_milliseconds_and_offset():
    assert format_time(NOW_MS, BERLIN) == "2026-03-01T04:30:00.000+01:00"


@given(times_ms, zones.map(ZoneInfo))
def test_any_shown_time_can_be_typed_back(time_ms, zone):
    assert parse_time(format_time(time_ms, zone), zone, SIX, NOW_MS) == time_ms


@pytest.mark.parametrize(("day", "hours"), [(26, 24), (27, 25)])
def test_day_follows_the_local_clock(day, hours):
    start, end = (day_start_ms(date(2024, 10, each), BERLIN, time(0)) for each in (day, day + 1))
    assert end - start == hours * 3_600_000


@pytest.mark.parametrize("day", [date(2026, 3, 29), date(2026, 10, 25)])
def test_day_has_one_start_even_when_the_clocks_change_at_that_hour(day):
    start_ms = day_start_ms(day, BERLIN, time(2, 30))
    for minutes in range(-120, 120, 10):
        assert (day_of(start_ms + minutes * 60_000, BERLIN, time(2, 30)) == day) == (minutes >= 0)
