from datetime import date, timedelta

import pytest

from historian.sdk import ModbusError
from tests.support.flowsic600 import bench_for, sound_meter

NOON = 1_772_452_800
MIDNIGHT = NOON + 12 * 3600


def syncing(offset_seconds, now=NOON, meter=None, **options):
    meter = meter or sound_meter()
    meter.clock_offset_seconds = offset_seconds
    return meter, bench_for(meter, now, **{"clock_zone": "UTC", "time_sync": "10m"} | options)


def offset(bench):
    return bench.run_job("clock")["clock_offset"].value


def test_without_time_sync_the_offset_is_recorded_and_nothing_written():
    meter = sound_meter()
    meter.clock_offset_seconds = 3600 - 42
    bench = bench_for(meter, clock_zone="Europe/Berlin")
    assert offset(bench) == pytest.approx(-42, abs=1)
    with pytest.raises(ModbusError, match="does not allow"):
        bench.set_clock()
    assert bench.writes == []


def test_without_a_zone_the_offset_is_against_the_sites_and_is_neither_checked_nor_set():
    meter = sound_meter()
    meter.clock_offset_seconds = 3600
    bench = bench_for(meter, allow_writes=["clock"])
    assert (offset(bench), bench.alarms) == (pytest.approx(3600, abs=1), set())
    with pytest.raises(ModbusError, match="set clock_zone"):
        bench.set_clock()


@pytest.mark.parametrize(
    ("traits", "written"),
    [
        ({}, ["06 138F 001F019A", "06 1390 0001D4C0"]),  # 2032026 and 120000
        ({"bcd": True}, ["06 138F 02032026", "06 1390 00120000"]),
        ({"dialect": "standard"}, ["10 138E 0002 04 001F019A", "10 138F 0002 04 0001D4C0"]),
    ],
)
def test_the_date_and_then_the_time_are_written_with_nothing_between(traits, written):
    meter, bench = syncing(60, NOON - 0.2, sound_meter(**traits))
    assert offset(bench) == pytest.approx(0, abs=1)
    assert bench.writes == [bytes.fromhex(each) for each in written]
    sent = [request.pdu for request in bench.requests]
    assert sent.index(bench.writes[1]) - sent.index(bench.writes[0]) == 1
    assert (abs(meter.clock_offset_seconds) < 1, meter.logbook) == (True, [])
    assert [(event.kind, event.old[:16]) for event in bench.events] == [
        ("clock", "2026-03-02 12:00")
    ]


def test_no_date_in_bcd_passes_for_a_decimal_one():
    days = (date(2000, 1, 1) + timedelta(n) for n in range(36_525))
    misread = (str(int(f"{day:%d%m%Y}", 16)).zfill(8) for day in days)
    assert not [
        digits
        for digits in misread
        if len(digits) == 8 and digits[:2] <= "31" and digits[2:4] <= "12" and digits[4:6] == "20"
    ]


def test_an_offset_within_the_tolerance_is_left_alone():
    _, bench = syncing(4)
    assert (offset(bench), bench.writes) == (pytest.approx(4, abs=1), [])


@pytest.mark.parametrize(
    ("now", "seconds", "zone"),
    [
        (MIDNIGHT - 30, 60, "UTC"),
        (MIDNIGHT + 30, -60, "UTC"),
        (MIDNIGHT - 700, 200, "UTC"),
        (MIDNIGHT - 3600, 3660, "Europe/Berlin"),
    ],
)
def test_time_sync_waits_until_midnight_is_well_past(now, seconds, zone):
    _, bench = syncing(seconds, now, clock_zone=zone, time_sync="1d")
    offset(bench)
    assert bench.writes == []
    for _ in range(3):
        bench.advance(bench.adapter.jobs[0].every_seconds)
        last = offset(bench)
    assert (last, len(bench.writes)) == (pytest.approx(0, abs=1), 2)


def test_a_date_that_turns_between_two_reads_is_not_a_day_off():
    for step in range(40):
        _, bench = syncing(0, MIDNIGHT - step / 100)
        assert offset(bench) == pytest.approx(0, abs=1)


def test_the_three_percent_rule_holds_across_restarts():
    meter, bench = syncing(60, time_sync="1m")
    offset(bench)
    meter.clock_offset_seconds = 90  # Unlogged only after 3000 s.
    while len(bench.writes) == 2:
        assert bench.now() < NOON + 3300
        bench.advance(100)
        bench.restart()
        offset(bench)
    assert (abs(meter.clock_offset_seconds) < 1, meter.logbook) == (True, [])


def test_the_simulator_logs_a_step_beyond_three_percent():
    meter, bench = syncing(60)
    bench.set_clock()
    meter.clock_offset_seconds = 60
    bench.set_clock()
    assert meter.logbook == ["synchronised"]


def test_a_large_offset_is_an_alarm_until_the_clock_is_set_deliberately():
    meter, bench = syncing(-86_400 - 301)
    offset(bench)
    assert (bench.alarms, bench.writes) == ({"clock_offset_large"}, [])
    before, after = bench.set_clock()
    assert (before[:16], after[:16]) == ("2026-03-01 11:54", "2026-03-02 12:00")
    assert (bench.alarms, abs(meter.clock_offset_seconds) < 1) == (set(), True)


def test_a_clock_that_shows_no_date_is_bad_and_left_alone():
    meter, bench = syncing(0)
    meter.registers[5007] = 0
    assert bench.run_job("clock")["clock_offset"].reason == "no_data"
    assert (bench.alarms, bench.writes) == ({"clock_offset_large"}, [])


def test_an_unsynchronised_host_is_an_alarm_and_an_unknown_one_is_not():
    _, bench = syncing(60)
    bench.clock_is_synchronised = False
    offset(bench)
    assert (bench.alarms, bench.writes) == ({"host_clock_unsynchronised"}, [])
    bench.clock_is_synchronised = None
    offset(bench)
    assert (bench.alarms, len(bench.writes)) == (set(), 2)


@pytest.mark.parametrize(("now", "seconds"), [(MIDNIGHT - 2, -600), (NOON, 12 * 3600 - 2)])
def test_even_a_deliberate_setting_avoids_midnight(now, seconds):
    _, bench = syncing(seconds, now)
    with pytest.raises(ModbusError, match="try again"):
        bench.set_clock()
    assert bench.writes == []


def test_a_lost_reply_to_the_time_is_settled_by_reading_back():
    _, bench = syncing(60)
    bench.tamper(lambda request, frame: [] if request.pdu[:3] == b"\x06\x13\x90" else [frame])
    assert (offset(bench), len(bench.writes), bench.alarms) == (pytest.approx(0, abs=1), 2, set())


@pytest.mark.parametrize("trouble", ["date reply lost", "writes ignored"])
def test_a_failed_sync_is_an_alarm_and_is_not_repeated_for_a_day(trouble):
    meter, bench = syncing(60)
    if trouble == "writes ignored":
        meter.write = lambda *_: None
    else:
        bench.tamper(lambda request, frame: [] if request.pdu[0] == 6 else [frame])
    with pytest.raises(ModbusError):
        offset(bench)
    written = len(bench.writes)
    for _ in range(23):
        bench.advance(3600)
        bench.restart()
        offset(bench)
    assert (len(bench.writes), bench.alarms) == (written, {"time_sync_failed"})
    vars(meter).pop("write", None)
    bench.tamper(None)
    bench.advance(3600)
    assert (offset(bench), bench.alarms) == (pytest.approx(0, abs=1), set())
