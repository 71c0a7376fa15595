"""Aggregates and trends, compared with sums that are calculated second by second."""

import random
from collections import defaultdict
from datetime import UTC, time
from itertools import islice
from statistics import fmean
from zoneinfo import ZoneInfo

import pytest

from historian.history.aggregate import Aggregator
from historian.history.buckets import Division, Every
from historian.history.outside import PointLimits
from historian.model.batch import Changes
from historian.model.periods import Calendar
from historian.model.samples import ABSENT, Mark, Poll
from historian.model.times import DAY_MS, HOUR_MS, format_time, parse_time
from historian.store import Reader, Store
from historian.store.database import FOREVER
from tests.support.history import fill, own_event, steady_polls, trend
from tests.support.store import START_MS, HandClock, layout, settle

BERLIN, DELHI = ZoneInfo("Europe/Berlin"), ZoneInfo("Asia/Kolkata")
FLOW = layout(unit="m³/h")


def rows(folder, every_ms, how, zone=UTC, start_ms=None, end_ms=START_MS + 9 * DAY_MS):
    with Reader(folder) as reader:
        division = Division(Calendar(zone, time(0)), Every(every_ms), start_ms or -FOREVER, end_ms)
        return list(Aggregator(reader, [("meter", "flow")], [how], end_ms).of_division(division))


@pytest.mark.parametrize(
    ("every_ms", "since", "edges"),
    [
        (HOUR_MS, "2024-10-27T01:30", ["27T01:00+02", "27T02:00+02", "27T02:00+01"]),
        (8 * HOUR_MS, "2024-10-26T23:00", ["26T22:00+02", "27T06:00+01", "27T14:00+01"]),
        (2 * HOUR_MS, "2024-03-31T01:00", ["31T00:00+01", "31T03:00+02", "31T04:00+02"]),
        (DAY_MS, "2024-10-27T05:00", ["26T06:00+02", "27T06:00+01", "28T06:00+01"]),
        (7 * DAY_MS, "2024-10-17T05:00", ["14T06:00+02", "21T06:00+02", "28T06:00+01"]),
        (7 * 60_000, "2024-10-17T05:58", ["17T05:55+02", "17T06:00+02", "17T06:07+02"]),
    ],
)
def test_buckets_follow_the_sites_day_through_changes_of_the_clocks(every_ms, since, edges):
    found = Calendar(BERLIN, time(6)).edges(every_ms, parse_time(since, BERLIN, time(6), 0))
    shown = [format_time(edge_ms, BERLIN) for edge_ms in islice(found, 3)]
    assert [text[8:16] + text[23:26] for text in shown] == edges


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    """Six hours of uneven samples, silences, bad and uncertain ones, and restarts."""
    chance, polls, events, down, at = random.Random(1), [], [], set(), 0
    while at < 6 * 3600:
        luck, value = chance.random(), chance.uniform(-50, 150)
        mark = Mark("bad" if luck < 0.02 else "uncertain", "why")
        values, marks = [ABSENT if luck < 0.02 else value], {0: mark} if luck < 0.023 else {}
        polls.append(Poll(FLOW, START_MS + at * 1000, values, marks))
        step = chance.choice([1, 5, 10, 10, 20, 45])
        if luck > 0.99 and step > 1:
            events += [own_event("stop", at + 1), own_event("start", at + step)]
            down.update(range(at + 1, at + step))
        at += step
    folder = fill(tmp_path_factory.mktemp("rough"), polls[:-200], events, fresh=polls[-200:])
    held = {}
    for poll in polls:
        at = (poll.time_ms - START_MS) // 1000
        held.update(dict.fromkeys(range(at, at + 30), poll))
    held = {START_MS + at * 1000: poll for at, poll in held.items() if at not in down}
    return folder, {poll.time_ms: poll for poll in polls}, held


@pytest.mark.parametrize("how", ["mean", "min", "max", "sum", "last", "count"])
@pytest.mark.parametrize(
    ("every_ms", "zone"), [(60_000, UTC), (HOUR_MS, UTC), (3 * HOUR_MS, DELHI), (DAY_MS, UTC)]
)
def test_summaries_and_samples_give_the_true_figures(rough, how, every_ms, zone):
    folder, sampled, held = rough
    start_ms, offset_ms = START_MS + 1_234_000, 19_800_000 if zone is DELHI else 0
    truth = defaultdict(list)
    for time_ms, poll in sorted((held if how == "mean" else sampled).items()):
        if time_ms >= start_ms and poll.values[0] == poll.values[0]:
            truth[time_ms - (time_ms + offset_ms) % every_ms].append(poll)
    work = {"mean": fmean, "min": min, "max": max, "sum": sum, "count": len}.get(how, list.pop)
    assert [
        (r.time_ms, r.value, r.quality) for r in rows(folder, every_ms, how, zone, start_ms)
    ] == [
        (
            time_ms,
            pytest.approx(work([poll.values[0] for poll in polls])),
            "uncertain" if any(poll.marks for poll in polls) else "good",
        )
        for time_ms, polls in truth.items()
    ]


def test_an_overflow_is_no_value(tmp_path):
    fill(tmp_path, steady_polls(0, 60, 1e308) + steady_polls(60, 120, -1e308))
    for how in ("mean", "sum"):
        assert {(r.value, r.reason) for r in rows(tmp_path, 60_000, how)} == {(None, "not_finite")}
    with Reader(tmp_path) as reader:
        _, (bucket,), *_ = trend(reader, "meter", "flow", START_MS, START_MS + 120_000, 1)
    assert (bucket.min, bucket.max, bucket.mean) == (None, None, None)


def test_units_are_never_mixed(tmp_path):
    litres = layout(unit="L/s")
    fill(tmp_path, steady_polls(0, 600, 36, FLOW) + steady_polls(600, 1200, 10, litres))
    assert [(r.value, r.unit) for r in rows(tmp_path, DAY_MS, "mean")] == [
        (36, "m³/h"),
        (10, "L/s"),
    ]
    with Reader(tmp_path) as reader:
        unit, buckets, *_ = trend(reader, "meter", "flow", START_MS, START_MS + 1_200_000, 2)
    assert (unit, [each.mean for each in buckets]) == ("L/s", [None, 10])


def test_an_uncertain_value_held_into_an_hour_makes_its_mean_uncertain(tmp_path):
    doubtful = Poll(FLOW, START_MS + HOUR_MS - 1000, [9.0], {0: Mark("uncertain", "why")})
    fill(tmp_path, [doubtful, *steady_polls(3610, 7300, 1, FLOW)])
    assert [r.quality for r in rows(tmp_path, HOUR_MS, "mean")] == ["uncertain"] * 2 + ["good"]


def test_whole_hours_stay_exact_after_samples_expire_and_divided_hours_are_marked(tmp_path):
    fill(tmp_path, steady_polls(0, 86400, 2), expired=True)
    assert [(r.value, r.reason) for r in rows(tmp_path, DAY_MS, "sum")] == [(2 * 8640, "")]
    assert [(r.value, r.reason) for r in rows(tmp_path, DAY_MS, "max", DELHI)] == [
        (2, "approximate")
    ] * 2
    assert rows(tmp_path, 60_000, "sum") == []


@pytest.fixture(params=["in order", "beside an older stamp"])
def half_expired(request, tmp_path):
    """Three hours of ones. The samples of the first 100 minutes have expired."""
    hand = HandClock(START_MS + DAY_MS)
    with Store(tmp_path, keep_seconds=(DAY_MS - 2 * HOUR_MS + 1) / 1000, clock=hand.clock) as store:
        store.commit(Changes(polls=steady_polls(0, 6000, 1)))
        settle(store)
        store.configure(keep_seconds=None, max_bytes=None, outputs=())
        store.commit(Changes(polls=steady_polls(6000, 10800, 1)))
        if request.param != "in order":
            store.commit(Changes(polls=[Poll(layout(), 0, [1.0])]))
        settle(store)
    return tmp_path


def test_an_hour_that_has_lost_some_samples_is_not_treated_as_complete(half_expired):
    def sums(every_ms, zone, start_ms=START_MS - HOUR_MS):
        return [(r.value, r.reason) for r in rows(half_expired, every_ms, "sum", zone, start_ms)]

    assert sums(HOUR_MS, DELHI) == [(360, "approximate")] * 2 + [(180, "approximate"), (180, "")]
    assert sums(HOUR_MS // 2, UTC) == [(120, "approximate"), (180, ""), (180, "")]
    assert sums(HOUR_MS, UTC, START_MS + 6_000_000) == [(120, ""), (360, "")]


def test_time_outside_is_marked_where_it_lacks_an_expired_sample(tmp_path):
    hand = HandClock(START_MS + DAY_MS)
    with Store(tmp_path, keep_seconds=(DAY_MS - HOUR_MS) / 1000 - 1, clock=hand.clock) as store:
        store.commit(Changes(polls=steady_polls(5, 3600, 9) + steady_polls(3605, 7300, 1)))
        settle(store)
    limits = {"meter": {"flow": PointLimits(0, 5, "")}}

    def outside(every_ms):
        end_ms = START_MS + 2 * HOUR_MS
        with Reader(tmp_path) as reader:
            aggregator = Aggregator(reader, [("meter", "flow")], ["outside"], end_ms, limits)
            division = Division(Calendar(UTC, time(0)), Every(every_ms), START_MS, end_ms)
            return [(each.value, each.reason) for each in aggregator.of_division(division)]

    assert outside(HOUR_MS) == [(3595, ""), (None, "samples_expired")]
    assert outside(HOUR_MS // 2) == [(0, "approximate"), (0, "")]


@pytest.mark.parametrize(
    ("asked", "shown", "buckets"),
    [((10, 20), (0, 60), 1), ((95, 105), (60, 120), 1), ((100, 110), (100, 110), 10)],
)
def test_a_short_trend_widens_to_the_hours_that_are_left(half_expired, asked, shown, buckets):
    with Reader(half_expired) as reader:
        _, found, *_ = trend(reader, "meter", "flow", *(START_MS + at * 60_000 for at in asked), 10)
    edges = found[0].start_ms, found[-1].end_ms
    assert tuple((edge_ms - START_MS) // 60_000 for edge_ms in edges) == shown
    assert [each.mean for each in found] == [1] * buckets


def test_a_trend_holds_no_value_into_a_stop_that_began_before_it(tmp_path):
    events = [own_event("start", 0), own_event("stop", 595), own_event("start", 610)]
    fill(tmp_path, steady_polls(0, 600, 1) + steady_polls(610, 700, 2), events)
    with Reader(tmp_path) as reader:
        _, buckets, *_ = trend(reader, "meter", "flow", START_MS + 600_000, START_MS + 620_000, 2)
    assert [each.mean for each in buckets] == [None, 2]


def test_a_trend_keeps_its_unit_when_that_changes_later_in_the_hour(tmp_path):
    fill(tmp_path, steady_polls(0, 600, 36, FLOW) + steady_polls(600, 1200, 10, layout(unit="L/s")))
    with Reader(tmp_path) as reader:
        unit, buckets, *_ = trend(reader, "meter", "flow", START_MS, START_MS + 600_000, 1)
    assert (unit, buckets[0].mean) == ("m³/h", 36)


@pytest.mark.parametrize("expired", [False, True])
@pytest.mark.parametrize("most", [4, 120])
def test_a_trend_marks_its_gaps(tmp_path, expired, most):
    fill(tmp_path, steady_polls(0, 3000, 1) + steady_polls(10800, 14400, 3), expired=expired)
    with Reader(tmp_path) as reader:
        _, buckets, *_ = trend(reader, "meter", "flow", START_MS, START_MS + 4 * HOUR_MS, most)
    assert len(buckets) == (4 if expired else most)
    assert buckets[len(buckets) // 2][2:7] == (None, None, None, False, True)
    assert buckets[-1][2:7] == (3, 3, 3, False, False)
    assert (buckets[0].mean, buckets[0].gap) == (1, len(buckets) == 4)
