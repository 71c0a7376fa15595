"""Totals with factors, compared with a plain model that multiplies each step of a meter."""

import random
from bisect import bisect_right
from itertools import pairwise

import pytest

from historian.model.batch import Changes
from historian.model.revisions import Revision
from historian.model.spans import Span
from historian.model.times import DAY_MS, HOUR_MS, format_time
from tests.support.calculated import FollowedSite, enter
from tests.support.counters import at

PEAK = 'points.peak = { total = "inlet.volume if north.flow > 0 else 0", unit = "m3" }'
ENERGY = 'points.energy = { total = "inlet.volume * lab.heat", unit = "kWh" }'
LOSS = 'points.loss = { total = "inlet.volume - north.volume", unit = "m3" }'


def run(site, steps, volume=0):
    """Poll once a minute. Each step is a flow for that minute, and what the meter counts in it."""
    for flow, counted in steps:
        site.poll("inlet", volume)
        site.poll("north", flow=flow)
        site.follow()
        site.wait(60)
        volume += counted
    site.poll("inlet", volume)
    site.follow()
    return volume


def test_a_factor_applies_to_what_was_counted_while_it_had_that_value(tmp_path):
    nested = 'points.nested = { total = "loss * lab.heat", unit = "kWh" }'
    with FollowedSite(tmp_path, f"{PEAK}\n{ENERGY}\n{LOSS}\n{nested}") as site:
        enter(site, "2024-03-01", 10)
        enter(site, "2024-03-01T00:06", 20)
        run(site, [(0, 0)] * 2 + [(1, 70)] * 3 + [(0, 0)] * 6 + [(0, 30)] * 2)
        for _ in range(2):  # The second time, the quarter of an hour has settled.
            assert site.quantities("station.peak") == [210]
            assert site.quantities("station.energy") == [210 * 10 + 60 * 20]
            assert site.quantities("station.nested") == [210 * 10 + 60 * 20]
            site.wait(600)
            site.follow()


def test_a_changed_formula_applies_to_what_was_counted_after_the_change(tmp_path):
    with FollowedSite(tmp_path, 'points.v = { total = "inlet.volume" }') as site:
        volume = run(site, [(0, 50)] * 2)
        site.configure('points.v = { total = "2 * inlet.volume" }')
        site.wait(60)
        run(site, [(0, 0)] * 8 + [(0, 7)], volume)
        assert site.quantities("station.v") == [114]


def store_past(site, device, start, days, quantity):
    """Store one span of a meter, as an import of two readings does."""
    times_ms = at(start), at(start) + days * DAY_MS
    span = Span(device, "volume", "m³", "measured", *times_ms, quantity, 0, quantity, 1.0)
    site.commit(Changes(spans=[span], revisions=[Revision(device, "volume", *times_ms, "a test")]))
    site.follow()


def test_days_equal_the_members_days_if_the_formula_begins_between_two_readings(tmp_path):
    with FollowedSite(tmp_path, PEAK) as site:
        store_past(site, "inlet", "2024-02-01", 7, 100)
        site.configure('points.v = { total = "inlet.volume" }')
        site.recalculate("v", "2024-02-03")
        site.follow()
        assert site.quantities("station.v", "day") == site.quantities("inlet.volume", "day")[2:]
        event = list(site.reader.events("station", "counter"))[-1]
        assert "from 2024-02-03T00:00:00" in event.message


def test_a_balance_with_a_new_meter_begins_with_that_meter(tmp_path):
    with FollowedSite(tmp_path, PEAK) as site:
        store_past(site, "inlet", "2024-02-01", 10, 1000)
        run(site, [(None, 9)] * 10)
        site.configure(LOSS.replace("north", "south"))
        store_past(site, "inlet", "2024-01-01", 10, 1000)
        assert site.following.readings["station", "loss"].value == 0
        store_past(site, "south", "2024-02-06", 5, 450)
        assert site.quantities("station.loss", "month")[0] == 50


def modelled(readings, factors, start_ms, end_ms):
    """Return the sum of each step times the factor. `factors` has each change: a value or None."""
    times_ms, total = sorted(factors), 0.0
    for (low, old), (high, new) in pairwise(readings):
        cuts = (each for each in (start_ms, end_ms, *times_ms) if low < each < high)
        for a, b in pairwise(sorted({low, high, *cuts})):
            if start_ms <= a < end_ms and (found := bisect_right(times_ms, a)):
                total += (new - old) * (b - a) / (high - low) * (factors[times_ms[found - 1]] or 0)
    return total


@pytest.mark.parametrize("seed", [46, *(pytest.param(n, marks=pytest.mark.slow) for n in range(9))])
def test_totals_with_factors_equal_the_model(tmp_path, seed):
    """The meter wraps and has outages. Factors fail, come late and are corrected."""
    chance = random.Random(seed)
    nested = 'points.nested = { total = "(peak - south.volume) * lab.heat", unit = "kWh" }'
    top = f'day_starts = "{chance.choice(("00:00", "06:10"))}"'
    with FollowedSite(tmp_path, f"{PEAK}\n{ENERGY}\n{nested}", top=top) as site:
        start_ms, volume, flow, down = site.now_ms, 60_000, 0, 0
        readings, tariffs, heats = [], {}, {}
        for _ in range(150):
            flow = chance.choice((0, 1, None)) if chance.random() < 0.3 else flow
            down = chance.randrange(5, 30) if chance.random() < 0.02 else down - 1
            volume += chance.randrange(80) if flow else 0
            if down <= 0:
                site.poll("inlet", volume % 65536)
                readings.append((site.now_ms, volume))
            site.wait(chance.uniform(0, 20))
            site.poll("north", flow=flow)
            site.poll("south", 5)
            tariffs[site.now_ms] = flow
            if chance.random() < 0.08:
                time_ms = chance.choice([chance.randrange(start_ms, site.now_ms), *heats][:3])
                heats[time_ms] = chance.randrange(5, 15)
                enter(site, format_time(time_ms, site.config.timezone), heats[time_ms])
            site.wait(chance.uniform(30, 50))
            site.follow(chance.choice((0, 1, 3, 10, 300)))
            if chance.random() < 0.05:
                site.restart()
        site.wait(10)
        site.follow()
        for name, factors, most in (("peak", tariffs, 1), ("energy", heats, 15)):
            for row in site.report(f"station.{name}", "hour", start_ms, start_ms + 3 * HOUR_MS):
                wanted = modelled(readings, factors, row.start_ms, row.end_ms)
                # Each cut of a step is rounded to a whole count.
                assert (row.quantity or 0) == pytest.approx(wanted, abs=4 * most), (name, row)
        for name in ("peak", "energy", "nested"):
            followed = site.report(f"station.{name}")
            site.recalculate(name, "2024-03-01")
            site.follow()
            assert site.report(f"station.{name}") == followed


def test_a_long_recalculation_writes_each_row_of_consumption_once(tmp_path):
    with FollowedSite(tmp_path, PEAK) as site:
        store_past(site, "inlet", "2024-02-01", 10, 1000)
        for day in range(1, 11):
            enter(site, f"2024-02-{day:02}", day)
        site.wait(7200)
        site.configure(ENERGY)
        site.recalculate("energy", "2024-02-01")
        has_more = True
        while has_more:  # A collector does several steps before each commit.
            changes = Changes()
            while site.work.step(site.config, site.now_ms, changes):
                pass
            site.commit(changes)
            has_more = bool(changes)
        rows = site.reader.rows("consumption", {"point": "energy", "period": "month"})
        assert [row.fields["quantity"] for row in rows] == [5500]
