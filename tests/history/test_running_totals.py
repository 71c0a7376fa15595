"""The running total of a counter equals the report, whatever happens to its ledger."""

import random

import pytest

from historian.history.running_totals import RunningTotals
from historian.model.spans import decimal
from historian.store import Reader, Store
from historian.store.ledger import RunningSum
from tests.support.counters import Meter, at, site
from tests.support.seals import adjust, close, months, three_months


def total(totals, config, now_ms, unit="m³", since_ms=0):
    return totals.read(config.storage.path, ("meter", "volume", unit), since_ms, now_ms)


def test_a_glitch_a_wrap_a_new_meter_and_a_restart_book_only_the_consumption(tmp_path):
    config, totals = site(tmp_path), RunningTotals()
    meter, seen = Meter(config, every=3600, rollover=10000, max_rate=50), []
    with Store(config.storage.path) as store:
        for count in 9940, 9970, 0, 30, 60, 0, 120, 150, 4000, 4030, 4060, 4090, 4120:
            meter.read(count).commit(store)
            seen.append(total(totals, config, meter.time_ms))
        assert (seen[-1], seen) == (330, sorted(seen))
        assert total(RunningTotals(), config, meter.time_ms) == 330
        assert total(totals, config, meter.time_ms, unit="L") == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_equals_the_ledger_after_every_reading(tmp_path, seed):
    config, totals, chance = site(tmp_path), RunningTotals(), random.Random(seed)
    meter, count = Meter(config, every=1200, scale=0.1, rollover=1 << 32), 500_000
    since_ms = meter.time_ms + seed * 86_500_000
    with Store(config.storage.path) as store, Reader(config.storage.path) as reader:
        for _ in range(80):
            count += chance.randrange(30)
            meter.wait(chance.choice([0, 0, 0, 0, 3 * 86400]))
            odd = [None, 0, count + 300, chance.randrange(1 << 32)]
            meter.read(*chance.choices([count] * 9 + odd, k=2)).commit(store)
            spans = reader.spans("meter", "volume", 0, 2 * meter.time_ms)
            billed = (span for span in spans if span.kind != "excluded")
            booked = (decimal(span.quantity) - span.until(since_ms) for span in billed)
            assert total(totals, config, meter.time_ms, since_ms=since_ms) == float(sum(booked))


@pytest.mark.slow
def test_a_change_to_a_closed_month_counts_once_and_the_past_is_not_read_again(tmp_path):
    config, totals, now_ms = three_months(tmp_path), RunningTotals(), at("2024-06-01")
    assert total(totals, config, now_ms) == 910
    close(config, "2024-01")
    adjust(config, "2024-01-10", "-2.5")
    assert total(totals, config, now_ms) == sum(months(config).values()) == 907.5
    assert total(totals, config, now_ms, since_ms=at("2024-02-01T18:00+01:00")) == 595
    assert total(totals, config, now_ms) == 907.5
    with Reader(config.storage.path) as reader:
        known = reader.running_sum("meter", "volume", "m³", RunningSum(0), now_ms)
        marked = known._replace(before_cut=known.before_cut + 1000)
        assert reader.running_sum("meter", "volume", "m³", marked, now_ms).total == 1907.5
