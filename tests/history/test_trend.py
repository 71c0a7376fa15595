"""A trend has the figures of `query --every`, round steps, and the true times of its extremes."""

import random
from datetime import UTC, time
from zoneinfo import ZoneInfo

import pytest

from historian.history.aggregate import Aggregator
from historian.history.buckets import Bucket
from historian.history.trend import Window, trends
from historian.model.periods import Calendar
from historian.model.queries import Extreme
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.model.steps import round_step_ms
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader
from tests.support.history import fill, own_event, steady_polls, trend
from tests.support.store import START_MS, layout

POINTS = [("meter", "flow"), ("meter", "level")]
FLOW, LATER_MS = POINTS[0], START_MS + 400 * DAY_MS
SPIKE_MS = START_MS + HOUR_MS + 1_126_000


def read(folder, start_ms, end_ms, buckets, *, zone=UTC, now_ms=LATER_MS, rough=False):
    window = Window(start_ms, end_ms, buckets, Calendar(zone, time(0)), now_ms, rough)
    with Reader(folder) as reader:
        return trends(reader, [FLOW], window)[0]


def random_history(folder, chance):
    """Five hours with gaps, stops, marks, absent values, two units, and polls out of order."""
    layouts = [
        Layout("meter", "modbus", (Column("flow", unit, "", hold), Column("level", "m", "", 200)))
        for unit, hold in [("m³/h", 30), ("m³/h", 100), ("L/s", 30)]
    ]
    polls, events, at, of = [], [own_event("start", 0)], 0, layouts[0]
    faults = chance.choice([0, 0.02, 0.3])
    while at < 5 * 3600:
        values = [chance.uniform(-5, 50), float(chance.randrange(4))]
        poll = Poll(of, START_MS + 1000 * at + chance.randrange(2) * 7, values)
        if chance.random() < faults:
            position, fault = chance.randrange(2), chance.choice(["uncertain", "bad", "absent"])
            if fault != "uncertain":
                values[position] = ABSENT
            if fault != "absent":
                poll.marks[position] = Mark(fault, "why")
        polls.append(poll)
        pause = chance.choices([1, 20, 60, 900], [20, 60, 10, 1])[0]
        if pause >= 60 and chance.random() < 0.1:
            events += [own_event("stop", at + 5), own_event("start", at + pause - 5)]
        at, of = at + pause, chance.choice(layouts) if chance.random() < 0.01 else of
    late = {id(poll) for poll in polls[-50:] + chance.sample(polls, chance.choice([0, 5]))}
    packed, fresh = ([poll for poll in polls if (id(poll) in late) == flag] for flag in (0, 1))
    return fill(folder, packed, events, fresh=fresh)


@pytest.mark.parametrize(
    "seed", [0, 5, *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 12))]
)
def test_the_fast_path_agrees_with_the_query_and_with_the_samples(tmp_path, seed):
    chance = random.Random(seed)
    with Reader(random_history(tmp_path, chance)) as reader:
        for buckets in (2, 5, 40, 300):
            start_ms = START_MS + chance.randrange(-HOUR_MS, 3 * HOUR_MS)
            end_ms = start_ms + chance.randrange(1, chance.choice([600_000, 6 * HOUR_MS]))
            window = Window(start_ms, end_ms, buckets, Calendar(UTC, time(0)), LATER_MS)
            for name, found in zip(POINTS, trends(reader, POINTS, window, POINTS[1:]), strict=True):
                samples = [
                    each
                    for each in reader.samples(name[0], [name[1]], start_ms, end_ms)
                    if each.value is not None and each.unit == found.unit
                ]
                check_samples(found, samples, buckets)
                check_buckets(found, reader, name)


def check_samples(found, samples, buckets):
    for extreme, choose in ((found.lowest, min), (found.highest, max)):
        sample = choose(samples, key=lambda each: each.value, default=None)
        assert extreme == (sample and Extreme(sample.value, sample.time_ms))
    single = [(each.time_ms, each.value, each.quality == "uncertain") for each in samples]
    assert found.samples == (single if len(single) <= buckets else None)
    for bucket in filter(lambda each: each.codes, found.buckets):
        own = {each.value for each in samples if bucket.start_ms <= each.time_ms < bucket.end_ms}
        assert own <= set(bucket.codes.seen) and len(bucket.codes.seen) <= len(own) + 1


def check_buckets(found, reader, name):
    asked = [Bucket(each.start_ms, [each[:2]]) for each in found.buckets]
    plain = Aggregator(reader, [name], ["mean", "min", "max"], LATER_MS)
    rows = {
        (row.time_ms, row.agg): row
        for row in plain.of_buckets(asked, found.step_ms)
        if row.unit == found.unit
    }
    for each in found.buckets:
        mean, low, high = (rows.get((each.start_ms, agg)) for agg in ("mean", "min", "max"))
        assert each.mean == (mean and pytest.approx(mean.value))
        assert each.gap == (not mean or mean.coverage < 1)
        if mean:
            assert each.uncertain == (mean.reason == "uncertain_input")
            assert each.min <= each.mean <= each.max
        if low and low.value <= mean.value <= high.value:
            assert (each.min, each.max) == (low.value, high.value)


def with_spike():
    polls = [*steady_polls(0, 3 * 3600, 1), Poll(layout(), SPIKE_MS, [90.0])]
    return sorted(polls, key=lambda poll: poll.time_ms)


@pytest.mark.parametrize(("days", "steps"), [(1, 960), (7, 1008), (30, 720), (365, 1095)])
def test_a_spike_is_one_step_wide_and_has_its_own_time(tmp_path, days, steps):
    found = read(fill(tmp_path, with_spike()), START_MS, START_MS + days * DAY_MS, 1200)
    assert len(found.buckets) == steps
    assert [each.max for each in found.buckets if each.max not in (1, None)] == [90]
    assert (found.lowest, found.highest) == (Extreme(1, START_MS), Extreme(90, SPIKE_MS))


@pytest.mark.parametrize("expired", [True, False])
def test_without_samples_only_the_hour_of_an_extreme_is_known(tmp_path, expired):
    fill(tmp_path, with_spike(), expired=expired)
    found = read(tmp_path, START_MS, START_MS + DAY_MS, 1200, rough=not expired)
    assert (found.step_ms, found.has_expired, found.samples) == (HOUR_MS, expired, None)
    assert found.highest == Extreme(90, START_MS + HOUR_MS, is_exact=False)


def test_a_long_trend_has_no_extreme_from_outside_its_window(tmp_path):
    found = read(fill(tmp_path, with_spike()), SPIKE_MS + 1, SPIKE_MS + 300 * DAY_MS, 1200)
    assert found.highest == Extreme(1, SPIKE_MS + 4000)


def test_a_live_window_keeps_its_edges_on_round_local_times_and_ends_now(tmp_path):
    fill(tmp_path, with_spike())
    zone = ZoneInfo("Asia/Kathmandu")  # It is 5:45 ahead of UTC.
    for now_ms in (SPIKE_MS, SPIKE_MS + 1234):
        found = read(tmp_path, now_ms - HOUR_MS, now_ms, 6, zone=zone)
        minutes = [(each.start_ms - START_MS) / 60_000 for each in found.buckets[1:]]
        assert minutes == [25, 35, 45, 55, 65, 75]
    now_ms = START_MS + 3 * HOUR_MS
    assert read(tmp_path, START_MS, LATER_MS, 9, now_ms=now_ms).buckets[-1].end_ms == now_ms
    assert read(tmp_path, now_ms, LATER_MS, 9, now_ms=now_ms).buckets == []


def test_the_lowest_of_a_step_is_a_value_that_the_point_had(tmp_path):
    polls = [Poll(layout(), START_MS, [0.0]), Poll(layout(), START_MS + 19_000, [10.0])]
    with Reader(fill(tmp_path, polls)) as reader:
        (bucket,) = trend(reader, *FLOW, START_MS + 10_000, START_MS + 20_000, 1).buckets
    assert (bucket.min, bucket.mean, bucket.max) == (0, 1, 10)


def test_a_month_on_a_wide_screen_is_read_from_hours():
    assert [round_step_ms(days * DAY_MS, 2400) for days in (25, 26)] == [HOUR_MS // 4, HOUR_MS]
