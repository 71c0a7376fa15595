import random
from collections import defaultdict

import pytest

from historian.model.batch import Changes
from historian.model.samples import ABSENT, Mark, Poll
from historian.model.times import DAY_MS, HOUR_MS
from tests.support.store import START_MS, layout, settle


def test_gaps_bad_samples_and_the_hour_boundary(store, reader, time):
    flow = layout(hold_seconds=30)
    store.commit(
        Changes(
            [
                Poll(flow, START_MS, [2.0]),  # 10 s
                Poll(flow, START_MS + 10_000, [4.0], {0: Mark("uncertain", "range")}),  # 30 s
                Poll(flow, START_MS + 100_000, [6.0]),  # 5 s
                Poll(flow, START_MS + 105_000, [ABSENT], {0: Mark("bad", "timeout")}),
                Poll(flow, START_MS + HOUR_MS - 10_000, [1.0]),  # 10 s, and 20 s of the next hour
            ]
        )
    )
    for _ in ("fresh", "compacted", "pruned"):
        first, second = reader.summaries("meter", "flow", START_MS + 5, START_MS + DAY_MS)
        assert first[:9] == (START_MS, "", 4, 1, 1.0, 6.0, 13.0, 2.0, 1.0)
        assert (first.integral, first.covered_seconds) == (20 + 120 + 30 + 10, 55)
        assert (second.count, second.last, second.mean, second.covered_seconds) == (0, None, 1, 20)
        assert list(reader.summaries("meter", "flow", START_MS + HOUR_MS, None)) == [second]
        store.configure(keep_seconds=36 * 3600, max_bytes=None, outputs=())
        time.advance(DAY_MS)
        settle(store)
    assert list(reader.samples()) == []


@pytest.mark.parametrize("seed", range(6))
def test_summaries_equal_a_second_by_second_count(store, reader, time, seed):
    chance = random.Random(seed)
    holds = {"L": 200, "m³": 5000}
    layouts = [
        layout(points=["other", "flow"], unit=unit, hold_seconds=holds[unit]) for unit in holds
    ]
    seconds = chance.sample(range(30_000), 150)
    if seed % 2:
        seconds.sort()
    time.advance(DAY_MS)
    of = layouts[0]
    for second in seconds:
        of = chance.choice(layouts) if chance.random() < 0.1 else of
        value = chance.choice([ABSENT, *map(float, range(-2, 4))])
        mark = Mark("uncertain" if value == value else "bad", "why")
        marks = {1: mark} if chance.random() < 0.3 else {}
        store.commit(Changes([Poll(of, START_MS + second * 1000, [0.0, value], marks)]))
        if chance.random() < 0.1:
            settle(store)

    samples = {
        (each.time_ms - START_MS) // 1000: each for each in reader.samples("meter", ["flow"])
    }
    own, held, latest = defaultdict(list), defaultdict(list), None
    for second in range(40_000):
        latest = second if second in samples else latest
        if latest is not None and (sample := samples[latest]).value is not None:
            key = (START_MS + second // 3600 * HOUR_MS, sample.unit)
            own[key] += [sample] if latest == second else []
            held[key] += [sample.value] if second - latest < holds[sample.unit] else []
    summaries = list(reader.summaries("meter", "flow"))
    assert sorted(each[:2] for each in summaries) == sorted(key for key in held if held[key])
    for summary in summaries:
        values = [sample.value for sample in own[summary[:2]]]
        assert summary.uncertain == sum(each.quality == "uncertain" for each in own[summary[:2]])
        assert (summary.count, summary.sum) == (len(values), sum(values))
        assert (summary.min, summary.max) == (min(values, default=None), max(values, default=None))
        assert [summary.first, summary.last] == (values[:1] + values[-1:] or [None, None])
        assert summary.covered_seconds == len(held[summary[:2]])
        assert summary.integral == sum(held[summary[:2]])
