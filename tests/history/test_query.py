"""Queries of random histories, compared with pandas and with a calculation for each minute."""

import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import inf
from statistics import fmean
from zoneinfo import ZoneInfo

import pytest

from historian.config.load import parse_config
from historian.history import aggregate
from historian.history.stored import StoredHistory
from historian.model.events import Event
from historian.model.queries import Query
from historian.model.samples import ABSENT, Mark, Poll
from historian.store import Reader
from tests.support import seals
from tests.support.history import fill
from tests.support.store import HandClock, layout

MINUTE_MS = 60_000
MINUTES = 4 * 1440
AGGS = ["outside", "max", "mean", "count", "min", "last", "sum"]
HOLDS = {"b": 5, "a": 100}
LIMITS = {"b": (20, 80), "a": (-inf, 80)}
NAMES = ["b.flow", "a.flow"]
SITE = """
site = "north"
timezone = "{zone}"
day_starts = "{day_starts:02}:00"
buses.line.port = "tcp://127.0.0.1:1"
[devices.a]
adapter = "modbus"
bus = "line"
address = 1
points.flow = {{ register = 0, high = 80 }}
[devices.b]
adapter = "modbus"
bus = "line"
address = 2
points.flow = {{ register = 0, low = 20, high = 80 }}
"""
PLACES = [
    ("Europe/Berlin", 6, "2023-10-28"),  # The clocks go back, and a month ends.
    ("Europe/Berlin", 0, "2024-03-29"),  # The clocks go forward, and a month ends.
    ("Asia/Kolkata", 6, "2023-12-30"),  # Local hours divide UTC hours, and a year ends.
    ("America/Santiago", 0, "2024-04-05"),  # The clocks go back at midnight.
    ("Australia/Lord_Howe", 0, "2023-09-29"),  # The clocks go forward by half an hour.
]
BETWEEN = [None, None, "02:00-04:00", "22:00-06:00", "02:10-02:40", "23:30-24:00", "03:00-02:30"]


class RandomSite:
    """Two devices with samples at whole minutes. A time is a number of minutes since 1970."""

    def __init__(self, folder, place, expired=False):
        zone, self.day_starts, first = place
        self.zone, self.chance = ZoneInfo(zone), random.Random(first)
        self.first = int(datetime.fromisoformat(first).replace(tzinfo=UTC).timestamp()) // 60
        self.now = self.first + MINUTES
        self.config = parse_config(SITE.format(zone=zone, day_starts=self.day_starts), folder)
        self.local = {
            at: datetime.fromtimestamp(at * 60, self.zone)
            for at in range(self.first - 1500, self.now + 1500)
        }
        down, events = set(), []
        for start in range(self.first + 300, self.now - 300, 700):
            end = start + self.chance.choice([2, 30, 200])
            down.update(range(start, end))
            for at, subject in ((start, "stop"), (end, "start")):
                events.append(Event(at * MINUTE_MS, "", "collector", subject, "info", ""))
        self.sampled = {device: dict(self._polls(device, down)) for device in HOLDS}
        self.valid = {device: {} for device in HOLDS}
        for device, polls in self.sampled.items():
            for at, poll in polls.items():
                valid = range(at, min(at + HOLDS[device], self.now))
                self.valid[device].update((each, poll) for each in valid if each not in down)
        polls = [poll for each in self.sampled.values() for poll in each.values()]
        polls.sort(key=lambda poll: poll.time_ms)
        fill(self.config.storage.path, polls[:-30], events, fresh=polls[-30:], expired=expired)

    def _polls(self, device, down):
        """Yield polls whose values stay inside or outside the limits for some hours, or vary."""
        of, chance = layout(device, hold_seconds=HOLDS[device] * 60), self.chance
        at, levels = self.first, [50]
        while at < self.now:
            if chance.random() < 0.04:
                levels = chance.choice([[20, 50, 80], [30, 60], [81, 99], [5], [5, 99], [50, 90]])
            luck, value = chance.random(), float(chance.choice(levels))
            marks = {0: Mark("bad" if luck < 0.02 else "uncertain", "why")} if luck < 0.025 else {}
            if at not in down:
                yield at, Poll(of, at * MINUTE_MS, [ABSENT if luck < 0.02 else value], marks)
            at += chance.choice([1, 2, 3, 5, 9, 14] * 9 + [150])

    def random_query(self, every):
        start, end = sorted(self.chance.sample(range(self.first - 60, self.now + 60), 2))
        if self.chance.random() < 0.5:
            start, end = self.first - 1400, self.now + 1400
        texts = (self.local[at].isoformat() for at in (start, end))
        query = Query(NAMES, *texts, every, AGGS if every else (), self.chance.choice(BETWEEN))
        return query, [at for at in range(start, end) if self._is_between(at, query.between)]

    def _is_between(self, at, between):
        start, end = (between or "00:00-24:00").split("-")
        clock = f"{self.local[at].hour:02}:{self.local[at].minute:02}"
        return start <= clock < end if start < end else not end <= clock < start

    def bucket(self, at, every):
        day = self.local[at].replace(tzinfo=None) - timedelta(hours=self.day_starts)
        first = {"month": {"day": 1}, "year": {"day": 1, "month": 1}}.get(every, {})
        day = day.replace(hour=0, minute=0, fold=0, **first)
        day -= timedelta(days=day.weekday() * (every == "week"))
        start = int(day.replace(hour=self.day_starts, tzinfo=self.zone).timestamp()) // 60
        length = {"hour": 60, "20m": 20}.get(every)
        return at - (at - start) % length if length else start

    def expected(self, query, minutes):
        """Return the value, quality and coverage, by time, device and aggregation."""
        buckets, rows, every = defaultdict(list), {}, query.every
        is_daily = every not in ("hour", "20m") and not query.between
        for at in minutes:
            buckets[self.bucket(at, every)].append(at)
        for start, chosen in buckets.items():
            for device, (low, high) in LIMITS.items():
                own, valid = (
                    [of[at] for at in chosen if at in of and of[at].sample(0).value is not None]
                    for of in (self.sampled[device], self.valid[device])
                )
                for agg in AGGS:
                    polls = valid if agg in ("mean", "outside") else own
                    if not polls or (agg == "mean" and is_daily and not own):
                        continue
                    values = [poll.values[0] for poll in polls]
                    outside = 60 * sum(not low <= value <= high for value in values)
                    work = {"mean": fmean, "min": min, "max": max, "sum": sum, "count": len}
                    value = outside if agg == "outside" else work.get(agg, list.pop)(values)
                    quality = "uncertain" if any(poll.marks for poll in polls) else "good"
                    figures = pytest.approx((value, len(valid) / len(chosen)), abs=1e-6)
                    rows[start * MINUTE_MS, device, agg] = quality, figures
        return rows

    def ask(self, query):
        with StoredHistory(self.config, clock=HandClock(self.now * MINUTE_MS).clock) as history:
            rows = history.query(query)
            return [dict(zip(rows.keys, cells, strict=True)) for cells in rows.cells()]

    def aggregates(self, query):
        rows = self.ask(query)
        found = {
            (row["time"], row["device"], row["agg"]): (
                row["quality"],
                (row["value"], row["coverage"]),
            )
            for row in rows
        }
        assert len(found) == len(rows)
        return found


@pytest.fixture(
    scope="module",
    params=[PLACES[0], *(pytest.param(place, marks=pytest.mark.slow) for place in PLACES[1:])],
    ids=lambda place: f"{place[0]} {place[2]}",
)
def site(request, tmp_path_factory):
    return RandomSite(tmp_path_factory.mktemp("site"), request.param)


@pytest.mark.parametrize("every", ["20m", "hour", "day", "week", "month", "year"])
def test_aggregates_are_the_true_figures_in_order(site, every, monkeypatch):
    site.chance.seed(f"{site.first} {every}")
    for window in (10_000, 7):
        monkeypatch.setattr(aggregate, "_WINDOW_RANGES", window)
        query, minutes = site.random_query(every)
        found, expected = site.aggregates(query), site.expected(query, minutes)
        assert found == expected, query
        assert list(found) == list(expected)


@pytest.mark.slow
@pytest.mark.parametrize("between", ["00:00-24:00", "02:00-04:00", "22:00-06:00"])
@pytest.mark.parametrize("every", ["day", "week", "month", "year"])
def test_aggregates_agree_with_pandas(site, every, between):
    import pandas as pd

    def frame(polls):
        """Return the values in the chosen hours, grouped by the site's periods."""
        values = pd.Series({at: poll.values[0] for at, poll in polls.items()}).dropna()
        values.index = pd.to_datetime(values.index, unit="m", utc=True).tz_convert(site.zone)
        if between != "00:00-24:00":
            values = values.sort_index().between_time(*between.split("-"), inclusive="left")
        days = values.index.tz_localize(None) - pd.Timedelta(hours=site.day_starts)
        return values.groupby(days.to_period(every[0].upper()).start_time)

    expected = frame(site.sampled["b"]).agg(["min", "max", "sum", "last", "count"])
    expected["mean"] = frame(site.valid["b"]).mean()
    expected["outside"] = frame(site.valid["b"]).agg(lambda v: 60 * (~v.between(20, 80)).sum())

    rows = pd.DataFrame(site.ask(Query(["b.flow"], every=every, agg=AGGS, between=between)))
    starts = pd.to_datetime(rows.time, unit="ms", utc=True).dt.tz_convert(site.zone)
    rows["day"] = starts.dt.tz_localize(None) - pd.Timedelta(hours=site.day_starts)
    found = rows.pivot(index="day", columns="agg", values="value").dropna(subset="count")
    assert list(found.index) == list(expected.index)
    assert found[AGGS].to_numpy() == pytest.approx(expected[AGGS].to_numpy())


def test_samples_and_wide_rows_have_exactly_the_stored_values(site):
    site.chance.seed(site.first)
    for _ in range(4):
        query, minutes = site.random_query(None)
        samples = [
            site.sampled[device][at].sample(0)
            for at in minutes
            for device in "ab"
            if at in site.sampled[device]
        ]
        assert [tuple(row.values())[:7] for row in site.ask(query)] == samples, query
        wide = {each.time_ms: {"time": each.time_ms, **dict.fromkeys(NAMES)} for each in samples}
        for each in samples:
            if each.quality == "good":
                wide[each.time_ms][f"{each.device}.flow"] = each.value
        assert site.ask(query._replace(wide=True)) == list(wide.values()), query


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES[1:3])
def test_time_outside_is_true_or_marked_after_the_samples_have_expired(tmp_path, place):
    site, seen = RandomSite(tmp_path, place, expired=True), set()
    for every in ("hour", "hour", "hour", "day", "20m", "hour"):
        query, minutes = site.random_query(every)
        expected = site.expected(query, minutes)
        for key, (quality, figures) in site.aggregates(query._replace(agg=["outside"])).items():
            seen.add(quality)
            assert (figures[0] is None) == (quality == "bad")
            if quality == "good":
                assert figures[0] == expected[key][1].expected[0], (query, key)
    assert {"uncertain", "bad"} <= seen
    assert "good" in seen or place[0] == "Asia/Kolkata"


@pytest.mark.slow
def test_rows_can_be_counted_before_they_are_read(site):
    with StoredHistory(site.config) as history:
        for query in (
            Query(),
            Query(["a"], site.local[site.first + 2000].isoformat()),
            Query(wide=True),
            Query(every="7h", agg=["min,max"]),
            Query(every="20m", agg=["min,max"], wide=True),
        ):
            count, rows = len(list(history.query(query))), history.query(query)
            assert (rows.has_more_than(count - 1), rows.has_more_than(count)) == (True, False)
            assert count == len(list(rows)) <= rows.records.most() < 3 * count


@pytest.mark.slow
@pytest.mark.parametrize("expired", [False, True])
@pytest.mark.parametrize("place", PLACES[1:3])
def test_the_bounds_of_the_number_of_aggregates_are_true(tmp_path, place, expired):
    site, leasts = RandomSite(tmp_path, place, expired), []
    with StoredHistory(site.config) as history:
        for every in ("1m", "7m", "20m", "hour", "2h", "90m", "day") * 2:
            query, _ = site.random_query(every)
            query = query._replace(
                names=site.chance.choice([NAMES, ["a.flow"]]),
                agg=site.chance.choice([["mean"], ["max"], AGGS]),
                wide=site.chance.random() < 0.3,
            )
            records = history.query(query).records
            leasts.append(records.least(10**9))
            assert leasts[-1] <= len(list(records)) <= records.most(), query
    assert expired or any(leasts)


def test_too_many_aggregates_are_found_without_calculating_them(site, monkeypatch):
    monkeypatch.setattr(aggregate.Aggregator, "of_division", lambda *_: iter(()))
    with StoredHistory(site.config) as history:
        for wide in (False, True):
            query = Query(NAMES, None, site.local[site.now].isoformat(), "10ms", wide=wide)
            assert history.query(query).has_more_than(2**20)


@pytest.mark.parametrize("agg", ["mean", "outside"])
def test_a_list_of_periods_gets_the_figures_of_a_query(site, agg):
    edges = sorted({site.bucket(at, "day") * MINUTE_MS for at in site.local})
    periods = list(pairwise(edges))
    with Reader(site.config.storage.path) as reader:
        found = aggregate.aggregate_periods(
            reader, site.config, "b", "flow", agg, periods, site.now * MINUTE_MS
        )
    rows = site.ask(Query(["b.flow"], every="day", agg=[agg]))
    assert (found[0], len(found)) == ([], len(periods))
    assert [(each.time_ms, each.value, each.coverage) for one in found for each in one] == [
        (row["time"], row["value"], row["coverage"]) for row in rows
    ]


def test_a_closed_month_keeps_its_contract_hour_as_in_a_report(tmp_path):
    config = seals.three_months(tmp_path)
    seals.close(config, "2024-01")
    path = tmp_path / "historian.toml"
    path.write_text(path.read_text("utf-8").replace('"06:00"', '"08:00"'), "utf-8")
    asked = "--from", "2024-01", "--to", "2024-04", "--format", "jsonl"
    report = seals.succeed(config, "report", "meter", "volume", "--by", "month", *asked)
    query = seals.succeed(config, "query", "meter.volume", "--every", "month", *asked)
    starts = [row["time"] for row in query.jsonl()]
    assert starts == [row["start"] for row in report.jsonl()]
    assert [start[11:16] for start in starts] == ["06:00", "06:00", "08:00"]
