"""Tests meters that release 0.1.0 billed wrongly, through the pipeline into a real store."""

from random import Random

import pytest

from historian.model.spans import exact_sum
from historian.store import Store
from tests.support.cli import historian
from tests.support.counters import Meter, site

U32 = 1 << 32


def report(meter, by, *more):
    with Store(meter.config.storage.path) as store:
        meter.commit(store)
    command = ("report", "meter", "volume", "--by", by, *more, "-c", meter.config.path)
    return historian(*command, "--format", "jsonl").jsonl()


def added(rows, key):
    return exact_sum(*(row[key] or 0 for row in rows))


@pytest.mark.parametrize(
    ("beat", "every", "share"),
    [(1.5, 1, 0.8), (90, 60, 0.9), (3600, 10, 1), (3600, 900, 1), (7, 5, 0.99), (900, 1, 0.5)],
)
def test_a_total_that_moves_in_steps_is_billed_whole(beat, every, share):
    per_beat = round(100 * share * beat)  # max_rate is 100 counts a second.
    counts = [5000 + n * every // beat * per_beat for n in range(round(10 * beat / every) + 1)]
    meter = Meter(every=every, scale=0.001, rollover=U32, max_rate=360)
    meter.read(*map(int, counts), *[int(counts[-1])] * 2)
    assert (meter.total, meter.booked, meter.events) == (per_beat / 100, per_beat / 100, [])


@pytest.mark.parametrize("resets", [False, True])
@pytest.mark.parametrize("max_rate", [150, None])
def test_a_reset_at_midnight_is_not_taken_for_a_wrap(tmp_path, resets, max_rate):
    counting = {"scale": 0.1, "rollover": 65536, "max_rate": max_rate, "resets": resets}
    meter = Meter(site(tmp_path), "2024-03-04", 900, **counting)
    for day in range(12):
        works = day % 7 < 5
        meter.read(*(works * 250 * min(max(quarter - 28, 0), 40) for quarter in range(96)))
    days = report(meter, "day")
    assert [day["quantity"] for day in days] == [1000 * (day % 7 < 5) for day in range(12)]
    taken_off = (added(days, "wrapped"), added(days, "excluded"))
    assert taken_off == ((9000, 0) if resets else (0, -9000))


@pytest.mark.parametrize("wrong_polls", [1, 5, 1200])
@pytest.mark.parametrize("max_rate", [None, 1000])
@pytest.mark.parametrize("boots_at", ["1970", "saved", "an hour before", "next year"])
@pytest.mark.slow
def test_an_outage_stays_in_its_month_when_the_clock_is_wrong_at_boot(
    tmp_path, boots_at, max_rate, wrong_polls
):
    """The host is off for 4 h from 22:00 on 31 March. The meter counts 500 kWh in each hour."""
    meter = Meter(site(tmp_path), "2026-03-31T21:00", 9, scale=0.01, max_rate=max_rate)
    meter.read(*range(10**6, 10**6 + 50_001, 125))
    down_ms, booted_ms = meter.time_ms, meter.time_ms + 4 * 3_600_000 - 9000
    wrong_ms = {"1970": 0, "saved": down_ms, "an hour before": down_ms - 3_600_000}
    error_ms = wrong_ms.get(boots_at, booted_ms + 365 * 86_400_000) - booted_ms
    meter.restart()
    meter.time_ms, counts = booted_ms + error_ms, range(10**6 + 250_000, 10**6 + 450_001, 125)
    meter.read(*counts[:wrong_polls])
    meter.time_ms -= error_ms
    meter.read(*counts[wrong_polls:])
    assert (meter.total, meter.doubts) == (4500, [])
    assert [(row["start"][:7], row["quantity"]) for row in report(meter, "month")] == [
        ("2026-03", 1500),
        ("2026-04", 3000),
    ]
    hours = report(meter, "hour")
    assert [(hour["quantity"], hour["estimated"]) for hour in hours] == [
        (500, 500 * (1 <= number <= 4)) for number in range(9)
    ]


def test_a_clock_that_is_corrected_while_the_collector_is_stopped(tmp_path):
    meter = Meter(site(tmp_path), "2026-03-31T21:00", 60).read(*range(1000, 1061))
    down_ms = meter.time_ms
    meter.restart()
    meter.time_ms = 0
    meter.read(*range(1300, 1361))
    assert [row["start"][:7] for row in report(meter, "month")] == ["2026-03"]
    with Store(meter.config.storage.path) as store:
        meter.changes.states = store.states()
    meter.restart()
    meter.time_ms = down_ms + (360 - 60) * 60_000
    assert [row["quantity"] for row in report(meter.read(*range(1361, 1421)), "month")] == [
        180,
        240,
    ]


def test_a_jump_of_a_synchronised_clock_is_time_that_has_passed(tmp_path):
    """The monotonic clock stops while a host sleeps."""
    meter = Meter(site(tmp_path), "2026-03-01", 60, is_synchronised=True).read(*range(1000, 1061))
    meter.time_ms += 59 * 60_000
    hours = report(meter.read(*range(1120, 1181)), "hour")
    assert [(hour["quantity"], hour["estimated"]) for hour in hours] == [(60, 0), (60, 60), (60, 0)]


@pytest.mark.parametrize("part", ["bus", "address", "register", "type", "order"])
@pytest.mark.parametrize("restart", [False, True])
def test_an_edit_of_where_the_total_is_read_bills_nothing_for_the_step(part, restart):
    meter = Meter(scale=0.01, source=((part, "1"),)).read(*range(2000, 2011))
    if restart:
        meter.restart()
    meter.describe(scale=0.01, source=((part, "2"),))
    assert meter.read(*range(10_010, 10_016)).total == meter.booked == 0.15
    assert meter.doubts == [(80, f"{part}_changed")]
    assert [(event.old, event.new) for event in meter.events] == [("1", "2")]


@pytest.mark.parametrize("false_polls", [1, 20])
def test_what_was_learned_from_the_wrong_byte_order_is_discarded(false_polls):
    meter = Meter(scale=0.01, rollover=U32, source=(("order", "CDAB"),))
    before = meter.read(*(count << 16 for count in range(3000, 3015))).booked
    meter.describe(scale=0.01, rollover=U32, source=(("order", "ABCD"),))
    meter.read(*range(3015, 3025), *[103_025] * false_polls, *range(3026, 3036))
    assert exact_sum(meter.booked, -before) == 0.2


@pytest.mark.parametrize("every", [60, 900, 3600])
def test_hours_are_whole_counts_when_polls_come_at_uneven_times(tmp_path, every):
    meter, chance = Meter(site(tmp_path), "2026-03-01", every, scale=0.1), Random(every)
    start_ms = meter.time_ms
    for number in range(6 * 3600 // every + 2):
        meter.time_ms = start_ms + number * every * 1000 + chance.randrange(40) * bool(number)
        meter.read(40_000 + 927 * number * every // 3600)
    hours = report(meter, "hour")[:6]
    assert [(h["quantity"], h["estimated"], h["coverage"]) for h in hours] == [(92.7, 0, 1)] * 6
