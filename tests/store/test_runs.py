"""Joined spans give exactly the report of the spans that are stored."""

import random
from itertools import pairwise

import pytest

from historian.history.report import add_up
from historian.model.batch import Changes
from historian.model.spans import NO_READING, Span
from historian.model.times import HOUR_MS
from historian.store import Reader, Store
from tests.support.counters import Meter, at

START = at("2024-03-01")


def joined_and_compared(folder, changes, edges):
    with Store(folder) as store:
        store.commit(changes)
    with Reader(folder) as reader:
        spans = reader.spans("meter", "volume", edges[0], edges[-1])
        joined = reader.joined_spans("meter", "volume", edges)
    periods = list(pairwise(edges))
    assert list(add_up(joined, periods, "hour")) == list(add_up(spans, periods, "hour"))
    assert len(joined) <= len(spans)
    return joined


def quarter(number, quantity, opening=0.0, closing=0.0, unit="m³", **fields):
    times = START + number * 900_000, START + (number + 1) * 900_000
    return Span("meter", "volume", unit, "measured", *times, quantity, opening, closing, **fields)


@pytest.mark.parametrize("seed", range(8))
def test_a_meter_with_wraps_outages_and_resets(tmp_path, seed):
    chance, count = random.Random(seed), 0
    meter = Meter(every=421, scale=0.1, rollover=1000)
    for _ in range(150):
        count = 0 if chance.random() < 0.02 else (count + chance.randrange(40)) % 1000
        meter.read(*[None] * 4 * (chance.random() < 0.05), count)
    edges = range(START + 1000, meter.time_ms + HOUR_MS, (1 + seed) * HOUR_MS)
    assert len(joined_and_compared(tmp_path, meter.changes, edges)) < len(meter.spans)


@pytest.mark.parametrize(
    ("spans", "quantities"),
    [
        ([quarter(0, 0.1, 1, 1.1), quarter(1, 0.2, 1.1, 1.3)], [0.3]),
        ([quarter(0, 3e6, 0, 3e6), quarter(1, 0.5, 3e6, 3000000.5)], [3000000.5]),
        ([quarter(0, 1e-10, term="1/1"), quarter(1, 2e-10, term="1/1")], [3e-10]),
        ([quarter(n, 0.7, NO_READING, NO_READING) for n in range(3)], [2.1]),
        ([quarter(n // 2, n - 2.5, term=f"{n % 2 + 1}/2") for n in range(4)], [-3, -1]),
        # A gap, a jump between two spans, a wrap that a jump hides, and a change of unit.
        ([quarter(0, 1, 0, 1), quarter(2, 2, 1, 3)], [1, 2]),
        ([quarter(0, 1, 0, 1), quarter(1, 2, 5, 7)], [1, 2]),
        ([quarter(0, 2, 9, 1), quarter(1, 1, 11, 12)], [2, 1]),
        ([quarter(0, 1, 0, 1), quarter(1, 2, 1, 3, "L")], [1, 2]),
        # The sum has too many digits, and the member's span crosses the edge.
        ([quarter(0, 1e15, term="1/1"), quarter(1, 0.001, term="1/1")], [1e15, 0.001]),
        ([quarter(0, 1, term="1/1"), quarter(1, 2, term="1/1", after_ms=HOUR_MS)], [1, 2]),
    ],
)
def test_spans_are_joined_only_if_nothing_is_lost(tmp_path, spans, quantities):
    joined = joined_and_compared(tmp_path, Changes(spans=spans), (START, START + HOUR_MS))
    assert [span.quantity for span in joined] == quantities
